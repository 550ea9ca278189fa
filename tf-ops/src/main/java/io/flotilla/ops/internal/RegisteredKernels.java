package io.flotilla.ops.internal;

import com.google.protobuf.InvalidProtocolBufferException;
import java.util.List;
import org.tensorflow.TensorFlow;
import org.tensorflow.internal.c_api.TF_Buffer;
import org.tensorflow.internal.c_api.TF_Status;
import org.tensorflow.internal.c_api.global.tensorflow;
import org.tensorflow.proto.KernelDef;
import org.tensorflow.proto.KernelList;

/** Asks TensorFlow which kernels it has. */
final class RegisteredKernels {
  private RegisteredKernels() {}

  /** Returns the types of the devices on which an op can run. */
  static List<String> devicesOf(String op) {
    return of(op).stream().map(KernelDef::getDeviceType).toList();
  }

  /** Returns an op's kernels. */
  static List<KernelDef> of(String op) {
    TensorFlow.version(); // This loads the native library.
    try (TF_Status status = TF_Status.newStatus()) {
      TF_Buffer kernels = tensorflow.TF_GetRegisteredKernelsForOp(op, status);
      try {
        return kernels.length() == 0
            ? List.of()
            : KernelList.parseFrom(kernels.dataAsByteBuffer()).getKernelList();
      } catch (InvalidProtocolBufferException e) {
        throw new IllegalStateException(
            "TensorFlow's list of the kernels of " + op + " is malformed", e);
      } finally {
        tensorflow.TF_DeleteBuffer(kernels);
      }
    }
  }
}
