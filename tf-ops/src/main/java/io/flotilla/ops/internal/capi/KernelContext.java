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
  private final JavaKernel.Instance instance;
  private final ByteBuffer scratch = SCRATCH.get();
  private final long scratchAddress = Pointer.nativeValue(Native.getDirectBufferPointer(scratch));

  KernelContext(long context, long status, JavaKernel.Instance instance) {
    this.context = context;
    this.status = status;
    this.instance = instance;
  }

  /** Returns what the kernels of one {@code session.run} have in common. */
  public long runId() {
    return CApi.TF_StepId(context);
  }

  /** Allocates the first few outputs, sets the rest to their inputs, and keeps all alive. */
  public Lease lease(int written) {
    Lease lease = new Lease(CApi.TF_NumOutputs(context));
    try {
      for (int i = 0; i < lease.size(); i++) {
        long input = input(i);
        lease.inputs[i] = input;
        lease.lengths[i] = CApi.TF_TensorByteSize(input);
        if (i < written) {
          int rank = CApi.TF_NumDims(input);
          for (int d = 0; d < rank; d++) {
            scratch.putLong(d * Long.BYTES, CApi.TF_Dim(input, d));
          }
          lease.outputs[i] =
              CApi.TF_AllocateOutput(
                  context,
                  i,
                  CApi.TF_TensorType(input),
                  scratchAddress,
                  rank,
                  lease.lengths[i],
                  status);
        } else {
          CApi.TF_SetOutput(context, i, input, status);
        }
        if (lease.outputs[i] == 0) {
          CApi.check(status);
        }
      }
      return lease;
    } catch (RuntimeException e) {
      lease.close();
      throw e;
    }
  }

  /** Keeps the last input alive until the result is run, or until the session closes. */
  public Runnable holdLastInput() {
    Hold hold = new Hold(input(CApi.TF_NumInputs(context) - 1), instance.held());
    instance.held().add(hold);
    return hold;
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
    private final long tensor;
    private final Set<Runnable> held;

    Hold(long tensor, Set<Runnable> held) {
      this.tensor = tensor;
      this.held = held;
    }

    /** Stays in the set until it is deleted, so that a closing session waits for that. */
    @Override
    public synchronized void run() {
      if (held.contains(this)) {
        CApi.TF_DeleteTensor(tensor);
        held.remove(this);
      }
    }
  }
}
