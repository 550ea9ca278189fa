package io.flotilla.ops.internal;

import com.google.protobuf.InvalidProtocolBufferException;
import org.tensorflow.TensorFlow;
import org.tensorflow.internal.c_api.TF_Buffer;
import org.tensorflow.internal.c_api.TF_Status;
import org.tensorflow.internal.c_api.global.tensorflow;
import org.tensorflow.proto.KernelList;

/** What this build of TensorFlow can run on. */
final class Accelerators {
  private Accelerators() {}

  /** Returns whether a plain variable could be placed on anything but a CPU. */
  static boolean any() {
    TensorFlow.version(); // Loads the native library.
    try (TF_Status status = TF_Status.newStatus()) {
      TF_Buffer kernels = tensorflow.TF_GetRegisteredKernelsForOp("Assign", status);
      try {
        return KernelList.parseFrom(kernels.dataAsByteBuffer()).getKernelList().stream()
            .anyMatch(kernel -> !kernel.getDeviceType().equals("CPU"));
      } catch (InvalidProtocolBufferException e) {
        return true;
      } finally {
        tensorflow.TF_DeleteBuffer(kernels);
      }
    }
  }
}
