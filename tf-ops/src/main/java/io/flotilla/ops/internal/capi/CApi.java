package io.flotilla.ops.internal.capi;

import com.sun.jna.Callback;
import com.sun.jna.Library;
import com.sun.jna.Native;
import com.sun.jna.NativeLibrary;
import com.sun.jna.Platform;
import com.sun.jna.Pointer;
import java.util.Collection;
import java.util.HashMap;
import java.util.Map;
import org.bytedeco.javacpp.Loader;
import org.tensorflow.TensorFlow;

/** The functions that we call, directly mapped. Every pointer is a {@code long}. */
final class CApi {
  /** The code of an error that TensorFlow passes on with its message unchanged. */
  static final int FAILED_PRECONDITION = 9;

  private static final int RTLD_LAZY_AND_LOCAL = 1;

  static final NativeLibrary LIBRARY = open();

  static {
    Native.register(CApi.class, LIBRARY);
  }

  private CApi() {}

  interface Create extends Callback {
    long invoke(long construction);
  }

  interface Compute extends Callback {
    void invoke(long kernel, long context);
  }

  interface Delete extends Callback {
    void invoke(long kernel);
  }

  /** The symbols are not global, so this must be the very file that JavaCPP loaded. */
  private static NativeLibrary open() {
    String version = TensorFlow.version();
    Collection<String> loaded = Loader.getLoadedLibraries().values();
    Map<String, Object> options = new HashMap<>(Map.of(Library.OPTION_STRING_ENCODING, "UTF-8"));
    if (Platform.isLinux()) {
      // JNA would make TensorFlow's own BoringSSL global, and the system's OpenSSL then crashes.
      options.put(Library.OPTION_OPEN_FLAGS, RTLD_LAZY_AND_LOCAL);
    }
    try {
      return NativeLibrary.getInstance(LibraryName.among(loaded, Platform.getOSType()), options);
    } catch (UnsatisfiedLinkError e) {
      throw new IllegalStateException(
          "The framework library of TensorFlow " + version + " is not among " + loaded, e);
    }
  }

  static native long TF_NewStatus();

  static native void TF_DeleteStatus(long status);

  static native int TF_GetCode(long status);

  static native String TF_Message(long status);

  static native void TF_SetStatus(long status, int code, String message);

  static native long TF_NewOpDefinitionBuilder(String name);

  static native void TF_OpDefinitionBuilderAddInput(long builder, String spec);

  static native void TF_OpDefinitionBuilderAddOutput(long builder, String spec);

  static native void TF_OpDefinitionBuilderAddAttr(long builder, String spec);

  static native void TF_OpDefinitionBuilderSetIsStateful(long builder, byte stateful);

  static native void TF_OpDefinitionBuilderSetShapeInferenceFunction(
      long builder, Pointer function);

  static native void TF_RegisterOpDefinition(long builder, long status);

  static native long TF_NewKernelBuilder(
      String op, String device, Create create, Compute compute, Delete delete);

  static native void TF_RegisterKernelBuilder(String name, long builder, long status);

  static native void TF_OpKernelConstruction_GetAttrInt64(
      long construction, String name, long[] value, long status);

  static native void TF_OpKernelContext_Failure(long context, long status);

  static native long TF_StepId(long context);

  static native int TF_NumInputs(long context);

  static native void TF_GetInput(long context, int index, long tensorOut, long status);

  static native void TF_SetOutput(long context, int index, long tensor, long status);

  static native long TF_AllocateOutput(
      long context, int index, int type, long dims, int rank, long bytes, long status);

  static native int TF_TensorType(long tensor);

  static native int TF_NumDims(long tensor);

  static native long TF_Dim(long tensor, int index);

  static native long TF_TensorByteSize(long tensor);

  static native long TF_TensorData(long tensor);

  static native void TF_DeleteTensor(long tensor);

  static void check(long status) {
    if (TF_GetCode(status) != 0) {
      throw new IllegalStateException(TF_Message(status));
    }
  }
}
