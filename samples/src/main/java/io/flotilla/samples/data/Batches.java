package io.flotilla.samples.data;

import io.flotilla.Sampler;

/** Counts the batches that {@code train} makes of some images. */
public final class Batches {
  private Batches() {}

  /** Returns the steps of an epoch. */
  public static int stepsPerEpoch(Images all, int workers, int batchSize) {
    return Sampler.of(all.size(), batchSize).withFullBatches().batchesPerEpoch(workers);
  }
}
