package io.flotilla;

import static com.google.common.base.Preconditions.checkState;

import java.lang.ref.WeakReference;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * Knows which worker {@link Worker#join()} returns: that of a body, or else the process-wide one.
 */
final class CurrentWorker {
  private static final Object PROCESS_WIDE = new Object();
  private static final Set<Worker> IN_BODY = ConcurrentHashMap.newKeySet();

  /** A thread may outlive the body that started it, and must not keep that body's worker alive. */
  private static final ThreadLocal<@Nullable WeakReference<Worker>> OF_THREAD =
      new InheritableThreadLocal<>();

  private static @Nullable Worker processWide;

  private CurrentWorker() {}

  /** Returns the calling thread's worker, and joins the job if there is none. */
  static Worker getOrJoin() {
    WeakReference<Worker> reference = OF_THREAD.get();
    Worker own = reference == null ? null : reference.get();
    if (own != null && IN_BODY.contains(own)) {
      return own;
    }
    synchronized (PROCESS_WIDE) {
      if (processWide != null && !processWide.isClosed()) {
        return processWide;
      }
      // A pool's thread that joined for itself here would train alone, with nothing to show it.
      List<Worker> running = List.copyOf(IN_BODY);
      checkState(
          running.size() <= 1,
          "%s workers run in this JVM, and this thread belongs to none of them. Hand it its worker,"
              + " and give that to the optimizer's builder",
          running.size());
      if (!running.isEmpty()) {
        return running.get(0);
      }
      processWide = Worker.builder().join();
      return processWide;
    }
  }

  /**
   * Makes a worker that of the calling thread and of those that it starts, until the undo is run.
   */
  static Runnable enter(Worker worker) {
    checkState(IN_BODY.add(worker), "Rank %s is in Worker.run already", worker.rank());
    WeakReference<Worker> outer = OF_THREAD.get();
    OF_THREAD.set(new WeakReference<>(worker));
    return () -> {
      IN_BODY.remove(worker);
      OF_THREAD.set(outer);
    };
  }
}
