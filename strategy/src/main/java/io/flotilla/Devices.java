package io.flotilla;

import com.google.common.base.Splitter;
import org.jspecify.annotations.Nullable;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.proto.GPUOptions;

/** Gives each worker of a host its own GPU. */
public final class Devices {
  private Devices() {}

  /**
   * Returns a session configuration in which the worker sees one GPU: that of its local rank, or
   * the only one if the launcher has set {@code CUDA_VISIBLE_DEVICES} so. It does no harm without a
   * GPU.
   */
  public static ConfigProto sessionConfig(Worker worker) {
    return sessionConfig(worker.localRank(), System.getenv("CUDA_VISIBLE_DEVICES"));
  }

  static ConfigProto sessionConfig(int localRank, @Nullable String visible) {
    int index =
        visible == null ? localRank : localRank % Splitter.on(',').splitToList(visible).size();
    return ConfigProto.newBuilder()
        .setAllowSoftPlacement(true)
        .setGpuOptions(
            GPUOptions.newBuilder()
                .setVisibleDeviceList(Integer.toString(index))
                .setAllowGrowth(true))
        .build();
  }
}
