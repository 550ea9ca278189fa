package io.flotilla.ops.internal;

import io.flotilla.ops.internal.capi.JavaKernel;
import io.flotilla.ops.internal.capi.KernelContext;
import io.flotilla.ops.internal.capi.Lease;
import io.flotilla.ops.internal.capi.Wiring;
import org.jspecify.annotations.Nullable;

/** Defines the exchange op, and leads each of its runs to the right handler. */
final class Kernel {
  static final String OP_NAME = "FlotillaExchange";

  private static @Nullable String registeredName;

  private Kernel() {}

  /**
   * Registers the op if that has not been done, and returns its name. TensorFlow aborts the process
   * if a name is registered twice, so the op of each later class loader gets a number.
   */
  static String register() {
    // All class loaders have this object in common.
    synchronized (Runtime.getRuntime()) {
      if (registeredName == null) {
        String name = OP_NAME;
        for (int number = 2; !RegisteredKernels.devicesOf(name).isEmpty(); number++) {
          name = OP_NAME + number;
        }
        JavaKernel.register(name, (handler, context) -> Handlers.find(handler).accept(context));
        registeredName = name;
      }
      return registeredName;
    }
  }

  static void runInline(KernelContext context, Wiring wiring, Handler handler) {
    try (Lease lease = context.lease(wiring)) {
      handler.exchange(lease.tensors());
      lease.commit();
    }
  }
}
