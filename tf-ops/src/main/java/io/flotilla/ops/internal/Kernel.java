package io.flotilla.ops.internal;

import io.flotilla.ops.internal.capi.JavaKernel;
import io.flotilla.ops.internal.capi.KernelContext;
import io.flotilla.ops.internal.capi.Lease;
import io.flotilla.ops.internal.capi.Wiring;

/** Defines the exchange op, and leads each of its runs to the right handler. */
final class Kernel {
  static final String OP_NAME = "FlotillaExchange";

  private static boolean registered;

  private Kernel() {}

  static synchronized void register() {
    if (!registered) {
      JavaKernel.register(OP_NAME, (handler, context) -> Handlers.find(handler).accept(context));
      registered = true;
    }
  }

  static void runInline(KernelContext context, Wiring wiring, Handler handler) {
    try (Lease lease = context.lease(wiring)) {
      handler.exchange(lease.tensors());
      lease.commit();
    }
  }
}
