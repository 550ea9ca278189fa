package io.flotilla.ops.internal.capi;

import com.sun.jna.Function;
import com.sun.jna.Memory;
import com.sun.jna.Native;
import com.sun.jna.Platform;
import com.sun.jna.Pointer;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;

/**
 * Lists the machine's devices. The C API can do that only by opening them, which would fix the
 * process's mapping of GPUs and the sizes of its thread pools. So this calls the C++ library.
 */
public final class PhysicalDevices {
  /** It is {@code Status DeviceFactory::ListAllPhysicalDevices(std::vector<std::string>*)}. */
  private static final String LIST_ALL =
      "_ZN10tensorflow13DeviceFactory22ListAllPhysicalDevicesEPSt6vectorINSt7__cxx1112basic_string"
          + "IcSt11char_traitsIcESaIcEEESaIS7_EE";

  private static final int STRING_BYTES = 32;

  private PhysicalDevices() {}

  /**
   * Returns the type of each device, such as CPU or GPU. The list is empty where this cannot ask,
   * which is anywhere but on Linux x86-64, the only platform that has a GPU jar.
   */
  public static List<String> types() {
    List<String> types = new ArrayList<>();
    if (!Platform.isLinux() || !Platform.isIntel()) {
      return Collections.unmodifiableList(types);
    }
    try (Memory status = new Memory(Long.BYTES);
        Memory vector = new Memory(3L * Long.BYTES)) {
      Function list = CApi.LIBRARY.getFunction(LIST_ALL);
      vector.clear();
      list.invokeVoid(new Object[] {status, vector});
      // A vector starts with the bounds of its elements, and a string with the address of its text.
      for (long string = vector.getLong(0); string < vector.getLong(8); string += STRING_BYTES) {
        Pointer text = new Pointer(string).getPointer(0);
        types.add(text.getString(0).replaceAll("/physical_device:|:\\d+", ""));
        Native.free(Pointer.nativeValue(text));
      }
      Native.free(vector.getLong(0));
    } catch (LinkageError noJnaOrAnotherBuildOfTensorFlow) {
      return List.of();
    }
    return Collections.unmodifiableList(types);
  }
}
