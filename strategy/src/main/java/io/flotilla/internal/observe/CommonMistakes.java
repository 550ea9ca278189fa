package io.flotilla.internal.observe;

import io.flotilla.transport.internal.group.Loggers;
import java.util.concurrent.atomic.AtomicBoolean;
import org.slf4j.Logger;

/** Warns, once for each training op, of the two steps that a distributed program often lacks. */
public final class CommonMistakes {
  private static final Logger log = Loggers.of(CommonMistakes.class);

  private final int rank;
  private final AtomicBoolean warnedOfBatches = new AtomicBoolean();
  private volatile boolean everyStepLeavesOneModel;
  private volatile boolean modelsMayDiffer;

  /** Watches a training op of the worker with this rank. */
  public CommonMistakes(int rank) {
    this.rank = rank;
  }

  /** Warns that the data is not sharded, given what of this worker's was like all the others'. */
  public void onIdentical(String what) {
    if (!warnedOfBatches.getAndSet(true)) {
      log.warn(
          "The {} of rank {} was identical to the other workers', so they are probably all reading"
              + " the same batches. Give each its own: see Sampler and Shards.",
          what,
          rank);
    }
  }

  /** Warns that the workers have cut their shares out of data sets that are not built alike. */
  public void onDifferentDataSharded() {
    log.warn(
        "The data sets that the workers gave to Shards.of differ in a seed, a file or another"
            + " constant. Unless they hold the same examples in the same order, the shares overlap"
            + " and leave examples out.");
  }

  /** Says whether the strategy makes {@code synchronize} needless. */
  public void setEveryStepLeavesOneModel(boolean value) {
    everyStepLeavesOneModel = value;
  }

  /** Notes that steps are being taken. */
  public void onTraining() {
    modelsMayDiffer = !everyStepLeavesOneModel;
  }

  /**
   * Notes that the models have been made equal, or that this worker's has been saved as its own.
   */
  public void onModelKept() {
    modelsMayDiffer = false;
  }

  /** Warns if training has ended without {@code synchronize}. */
  public void onEnd() {
    if (modelsMayDiffer) {
      modelsMayDiffer = false;
      log.warn(
          "Training on rank {} has ended without synchronize, so its model may differ from the"
              + " other workers'. Call worker.synchronize(session) before you evaluate or"
              + " export.",
          rank);
    }
  }
}
