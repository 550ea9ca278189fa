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
      // TensorFlow aborts the process if an op is registered twice.
      if (!RegisteredKernels.devicesOf(OP_NAME).isEmpty()) {
        throw new IllegalStateException(
            "Another class loader of this JVM has loaded Flotilla already. Load it from one that"
                + " both share");
      }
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
