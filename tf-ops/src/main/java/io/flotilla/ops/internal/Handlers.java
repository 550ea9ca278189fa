package io.flotilla.ops.internal;

import io.flotilla.ops.internal.capi.KernelContext;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;

/** The handlers of some exchange ops. Once it is closed, running those ops is an error. */
public final class Handlers implements AutoCloseable {
  private static final Map<Long, Consumer<KernelContext>> ALL = new ConcurrentHashMap<>();

  /**
   * Ids start at a random number, so that an op from another process's graph finds no handler here.
   */
  private static final AtomicLong NEXT_ID =
      new AtomicLong(ThreadLocalRandom.current().nextLong(1L << 62));

  private final Set<Long> ids = ConcurrentHashMap.newKeySet();

  /** Lets go of the handlers, and of all that they refer to. */
  @Override
  public void close() {
    ALL.keySet().removeAll(ids);
  }

  long add(Consumer<KernelContext> handler) {
    long id = NEXT_ID.incrementAndGet();
    ids.add(id);
    ALL.put(id, handler);
    return id;
  }

  static Consumer<KernelContext> find(long id) {
    Consumer<KernelContext> handler = ALL.get(id);
    if (handler == null) {
      throw new IllegalStateException(
          "The worker of this training op has been closed, or the op was imported from another"
              + " process. Build an optimizer with a worker that is open.");
    }
    return handler;
  }
}
