package io.flotilla;

import com.sun.jna.Library;
import com.sun.jna.NativeLibrary;
import com.sun.jna.Pointer;
import io.flotilla.transport.testing.internal.Child;
import java.nio.file.Path;
import java.util.Map;
import org.bytedeco.javacpp.Loader;
import org.tensorflow.TensorFlow;
import org.tensorflow.internal.c_api.TF_Status;

/** The plug-in device in src/test/c/stand_in_gpu. It needs the GPU jar, and a C compiler. */
final class StandInGpu {
  private static final Map<String, Integer> NOT_GLOBAL = Map.of(Library.OPTION_OPEN_FLAGS, 1);

  private final NativeLibrary library;

  /** Gives TensorFlow the device, for the rest of this process's life. */
  StandInGpu(Path built) {
    try (TF_Status status = TF_Status.newStatus()) {
      NativeLibrary.getInstance(pathOf("tensorflow_cc"), NOT_GLOBAL)
          .getFunction("TF_LoadPluggableDeviceLibrary")
          .invokePointer(new Object[] {built.toString(), new Pointer(status.address())});
      status.throwExceptionIfNotOK();
    }
    library = NativeLibrary.getInstance(built.toString(), NOT_GLOBAL);
  }

  static Path build(Path directory) throws Exception {
    Path built = directory.resolve("libstand_in_gpu.so");
    Child.run(
        "cc",
        "-O2",
        "-Wall",
        "-Werror",
        "-shared",
        "-fPIC",
        "-o",
        built.toString(),
        "src/test/c/stand_in_gpu/device.c",
        "src/test/c/stand_in_gpu/kernels.c",
        pathOf("tensorflow_cc"),
        pathOf("tensorflow_framework"),
        "-lm");
    return built;
  }

  /** Counts the copies of 4 KB or more so far. */
  long copiesToHost() {
    return library.getFunction("large_copies_to_host").invokeLong(new Object[0]);
  }

  long copiesToDevice() {
    return library.getFunction("large_copies_to_device").invokeLong(new Object[0]);
  }

  private static String pathOf(String library) {
    TensorFlow.version();
    return Loader.getLoadedLibraries().get(library + "@.2");
  }
}
