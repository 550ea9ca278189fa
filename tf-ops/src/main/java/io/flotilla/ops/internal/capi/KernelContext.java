package io.flotilla.ops.internal.capi;

import com.sun.jna.Native;
import com.sun.jna.Pointer;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Set;

/** One run of a kernel. It is valid until the kernel returns. */
public final class KernelContext {
  private static final int MAX_RANK = 254;
  private static final ThreadLocal<ByteBuffer> SCRATCH =
      ThreadLocal.withInitial(
          () -> ByteBuffer.allocateDirect(MAX_RANK * Long.BYTES).order(ByteOrder.nativeOrder()));

  private final long context;
  private final long status;
  private final Instance instance;
  private final ByteBuffer scratch = SCRATCH.get();
  private final long scratchAddress = Pointer.nativeValue(Native.getDirectBufferPointer(scratch));

  KernelContext(long context, long status, Instance instance) {
    this.context = context;
    this.status = status;
    this.instance = instance;
  }

  /** Returns an id that all the kernels of one {@code session.run} share. */
  public long runId() {
    return CApi.TF_StepId(context);
  }

  /** Allocates the outputs that are written, sets the rest to their inputs, and keeps all alive. */
  public Lease lease(Wiring wiring) {
    Lease lease = new Lease(wiring, instance);
    try {
      for (int i = 0; i < wiring.outputs; i++) {
        lease.inputs[i] = input(i);
        if (i < wiring.written) {
          lease.outputs[i] = allocateLike(i, lease.inputs[i]);
        } else {
          CApi.TF_SetOutput(context, i, lease.inputs[i], status);
          CApi.check(status);
        }
      }
      for (int i = 0; i < lease.staging.inputs.length; i++) {
        lease.staging.inputs[i] = input(wiring.outputs + i);
      }
      return lease;
    } catch (RuntimeException e) {
      lease.close();
      throw e;
    }
  }

  /** Keeps the last input alive until the returned action is run, or the session closes. */
  public Runnable holdLastInput() {
    long tensor = input(CApi.TF_NumInputs(context) - 1);
    return atLatestOnClose(() -> CApi.TF_DeleteTensor(tensor));
  }

  /**
   * Wraps an action so that it runs once: when the wrapper is called, or else when the session
   * closes.
   */
  public Runnable atLatestOnClose(Runnable action) {
    Hold hold = new Hold(action, instance.held);
    instance.held.add(hold);
    return hold;
  }

  private long allocateLike(int index, long input) {
    int rank = CApi.TF_NumDims(input);
    for (int d = 0; d < rank; d++) {
      scratch.putLong(d * Long.BYTES, CApi.TF_Dim(input, d));
    }
    long output =
        CApi.TF_AllocateOutput(
            context,
            index,
            CApi.TF_TensorType(input),
            scratchAddress,
            rank,
            CApi.TF_TensorByteSize(input),
            status);
    if (output == 0) {
      CApi.check(status);
    }
    return output;
  }

  private long input(int index) {
    scratch.putLong(0, 0);
    CApi.TF_GetInput(context, index, scratchAddress, status);
    if (scratch.getLong(0) == 0) {
      CApi.check(status);
    }
    return scratch.getLong(0);
  }

  private static final class Hold implements Runnable {
    private final Runnable action;
    private final Set<Runnable> held;

    Hold(Runnable action, Set<Runnable> held) {
      this.action = action;
      this.held = held;
    }

    /** It stays in the set until it has run, so that a closing session waits for it. */
    @Override
    public synchronized void run() {
      if (held.contains(this)) {
        action.run();
        held.remove(this);
      }
    }
  }
}
