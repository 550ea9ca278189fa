package io.flotilla.ops.internal;

import static java.util.Objects.requireNonNull;

import io.flotilla.ops.internal.capi.KernelContext;
import io.flotilla.ops.internal.capi.Lease;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;

/** The two kernels of an exchange whose handler runs on a thread of our own. */
final class Detached {
  private final int written;
  private final Handler handler;
  private final Executor executor;
  private final Map<Long, CompletableFuture<Void>> byRun = new ConcurrentHashMap<>();

  Detached(int written, Handler handler, Executor executor) {
    this.written = written;
    this.handler = handler;
    this.executor = executor;
  }

  void start(KernelContext context) {
    Lease lease = context.lease(written);
    Runnable unlock = context.holdLastInput();
    CompletableFuture<Void> done = new CompletableFuture<>();
    byRun.put(context.runId(), done);
    try {
      executor.execute(
          () -> {
            try (lease) {
              handler.exchange(Kernel.tensors(lease));
              done.complete(null);
            } catch (Throwable e) {
              done.completeExceptionally(e);
            } finally {
              unlock.run();
            }
          });
    } catch (RuntimeException e) {
      lease.close();
      unlock.run();
      throw e;
    }
  }

  void finish(KernelContext context) {
    context.lease(0).close();
    // It is done already, unless a cancelled run has upset the mutex.
    requireNonNull(byRun.remove(context.runId())).join();
  }
}
