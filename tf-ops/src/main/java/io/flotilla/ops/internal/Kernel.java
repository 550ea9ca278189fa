package io.flotilla.ops.internal;

import io.flotilla.ops.internal.capi.JavaKernel;
import io.flotilla.ops.internal.capi.KernelContext;
import io.flotilla.ops.internal.capi.Lease;
import java.util.ArrayList;
import java.util.List;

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

  static void runInline(KernelContext context, int written, Handler handler) {
    try (Lease lease = context.lease(written)) {
      handler.exchange(tensors(lease));
    }
  }

  static List<HostTensor> tensors(Lease lease) {
    List<HostTensor> tensors = new ArrayList<>(lease.size());
    for (int i = 0; i < lease.size(); i++) {
      tensors.add(new HostTensor(lease.input(i), lease.output(i)));
    }
    return tensors;
  }
}
