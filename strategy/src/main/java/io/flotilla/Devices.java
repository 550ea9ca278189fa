package io.flotilla;

import com.google.common.base.Splitter;
import com.google.protobuf.Message;
import io.flotilla.ops.internal.Accelerators;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.proto.GPUOptions;

/**
 * Gives each worker of a host its own GPU, as far as they go round.
 *
 * <pre>{@code
 * try (Session session = new Session(graph, Devices.sessionConfig(worker))) {
 *   session.run(train);
 * }
 * }</pre>
 *
 * <p>This has been tested on a plug-in device that stands in for a GPU, and never on a real one.
 *
 * <h2>What training costs on a device</h2>
 *
 * <ul>
 *   <li>A step between rounds copies no variable. It has a few dozen small or skipped transfers at
 *       most, however many variables there are.
 *   <li>A round packs a device's variables into one bucket for each type, and copies each bucket to
 *       the host and back. A bucket holds up to 256 MB, and a variable of 32 MB or more travels
 *       alone. Each further bucket adds a few skipped transfers to every step.
 *   <li>A round needs host memory for twice the state. On the device it needs room for the result,
 *       and as much again for what it packs.
 *   <li>A variable that is pinned to the CPU stays there, with its slots. So does one that some op
 *       can update only there, such as one of bfloat16.
 * </ul>
 *
 * <h2>Threading and failures</h2>
 *
 * <p>Any thread may call this class. TensorFlow allows a process one mapping of GPUs, so all
 * workers in a JVM get the GPU of the first that asks. A missing GPU is no failure: the session
 * runs on the CPU. Load a device plug-in before you build the training op, or the plain variables
 * stay on the host.
 */
public final class Devices {
  /** TensorFlow allows one mapping of GPUs in a process, so the first worker's choice stands. */
  private static final AtomicInteger GPU_OF_PROCESS = new AtomicInteger(-1);

  private Devices() {}

  /**
   * Returns a session configuration in which the worker sees one GPU: that of its local rank, among
   * those that {@code CUDA_VISIBLE_DEVICES} allows. Workers share a GPU if there are too few, or if
   * they are in one JVM. It does no harm without a GPU.
   */
  public static ConfigProto sessionConfig(Worker worker) {
    int gpus = new Accelerators().gpus();
    if (gpus == 0) {
      return sessionConfig(worker.localRank(), System.getenv("CUDA_VISIBLE_DEVICES"));
    }
    return showing(
        GPU_OF_PROCESS.updateAndGet(first -> first >= 0 ? first : worker.localRank() % gpus));
  }

  /** Makes the choice where TensorFlow has counted no GPU. */
  static ConfigProto sessionConfig(int localRank, @Nullable String visible) {
    return showing(
        visible == null ? localRank : localRank % Splitter.on(',').splitToList(visible).size());
  }

  private static ConfigProto showing(int gpu) {
    GPUOptions options =
        GPUOptions.newBuilder()
            .setVisibleDeviceList(Integer.toString(gpu))
            .setAllowGrowth(true)
            .build();
    ConfigProto.Builder config =
        ConfigProto.newBuilder().setAllowSoftPlacement(true).setGpuOptions(options);
    // Plug-in devices read this field instead. TensorFlow-Java 1.0.0 does not have it.
    // The builder's own setField is gone in protobuf 4, so the call goes through the interface.
    Message.Builder byField = config;
    Optional.ofNullable(ConfigProto.getDescriptor().findFieldByName("pluggable_device_options"))
        .ifPresent(field -> byField.setField(field, options));
    return config.build();
  }
}
