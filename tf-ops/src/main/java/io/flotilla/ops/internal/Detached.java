package io.flotilla.ops.internal;

import static java.util.Objects.requireNonNull;

import io.flotilla.ops.internal.capi.KernelContext;
import io.flotilla.ops.internal.capi.Lease;
import io.flotilla.ops.internal.capi.Wiring;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;

/** The two kernels of an exchange whose handler runs on a thread of our own. */
final class Detached {
  private record Started(Lease lease, CompletableFuture<Void> done, Runnable release) {}

  private final Wiring wiring;
  private final Wiring passThrough;
  private final Handler handler;
  private final Executor executor;
  private final Map<Long, Started> byRun = new ConcurrentHashMap<>();

  Detached(Wiring wiring, Handler handler, Executor executor) {
    this.wiring = wiring;
    this.handler = handler;
    this.executor = executor;
    passThrough = wiring.passThrough();
  }

  void start(KernelContext context) {
    Lease lease = context.lease(wiring);
    Runnable unlock = context.holdLastInput();
    CompletableFuture<Void> done = new CompletableFuture<>();
    long run = context.runId();
    // A run that is cancelled never comes to the second kernel.
    Runnable release =
        context.atLatestOnClose(() -> {
          byRun.remove(run);
          var unused = done.whenComplete((nothing, failure) -> lease.close());
        });
    byRun.put(run, new Started(lease, done, release));
    try {
      executor.execute(() -> {
        try {
          handler.exchange(lease.tensors());
          done.complete(null);
        } catch (Throwable e) {
          done.completeExceptionally(e);
        } finally {
          unlock.run();
        }
      });
    } catch (RuntimeException e) {
      done.completeExceptionally(e);
      release.run();
      unlock.run();
      throw e;
    }
  }

  /** Variables are written here and not by the handler, so none changes after its run has ended. */
  void finish(KernelContext context) {
    Started started = requireNonNull(byRun.get(context.runId()));
    try {
      context.lease(passThrough).close();
      // The handler has finished by now, unless a cancelled run has released the mutex early.
      started.done.join();
      started.lease.commit();
    } finally {
      started.release.run();
    }
  }
}
