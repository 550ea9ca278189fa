package io.flotilla.ops.internal;

import io.flotilla.ops.internal.capi.PhysicalDevices;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.KernelDef;

/** The devices other than CPUs that this process has at one moment. A plug-in can add more. */
public final class Accelerators {
  private final List<String> types;
  private final boolean counted;
  private final Map<String, List<KernelDef>> kernels = new HashMap<>();

  /** Asks TensorFlow. If it cannot list its devices, each type that has kernels is assumed. */
  public Accelerators() {
    List<String> listed = PhysicalDevices.types();
    counted = !listed.isEmpty();
    types =
        (counted ? listed : RegisteredKernels.devicesOf("Assign"))
            .stream().filter(type -> !type.equals("CPU") && !type.startsWith("XLA")).toList();
  }

  /** Returns whether the placer could put a variable anywhere but on a CPU. */
  public boolean exist() {
    return !types.isEmpty();
  }

  /** Returns the number of GPUs that the process may use, or 0 if that is not known. */
  public int gpus() {
    return counted ? (int) types.stream().filter("GPU"::equals).count() : 0;
  }

  /**
   * Returns whether one of them can run an op, given the value of each attribute that is a type.
   */
  public synchronized boolean canRun(String op, Function<String, DataType> attributes) {
    return kernels.computeIfAbsent(op, RegisteredKernels::of).stream()
        .filter(k -> types.contains(k.getDeviceType()) || k.getDeviceType().equals("DEFAULT"))
        .anyMatch(kernel ->
            kernel.getConstraintList().stream()
                .allMatch(constraint ->
                    constraint
                        .getAllowedValues()
                        .getList()
                        .getTypeList()
                        .contains(attributes.apply(constraint.getName()))));
  }
}
