package io.flotilla.transport.internal.membership;

import static java.util.Objects.requireNonNull;

import java.util.List;

/**
 * Says that a worker has written its part of a checkpoint.
 *
 * @param name is the same on all the workers that save one checkpoint
 * @param root stands for the path of the directory that holds the checkpoint
 * @param sequence the worker's last round at that time
 */
public record Save(String name, long root, long sequence) {
  /** What has become of another worker's part. */
  public enum Part {
    SAVED,
    /**
     * It has saved under a path that this worker has not, which may or may not be the same place.
     */
    SAVED_UNDER_ANOTHER_PATH,
    /** The worker has not come to that step yet, as far as is known. */
    DUE,
    /** It is not known to have come to that step, and has never saved anything. */
    DUE_FROM_ONE_THAT_NEVER_SAVED,
    /** It has gone past that step, or has finished, without saving. */
    SKIPPED,
    /** It died first. */
    LOST
  }

  /** Refuses a save that came off the wire with a field missing. */
  public Save {
    requireNonNull(name);
  }

  /**
   * Reads from a worker's report what has become of its part.
   *
   * <p>A step may be saved to several directories, and workers may know one directory by different
   * paths. So saves under equal paths go together, and the rest are paired in the order of their
   * making.
   *
   * @param own the saves of the worker that made this one
   */
  Part partOf(Report report, List<Save> own) {
    if (isAmong(report.saves())) {
      return Part.SAVED;
    }
    int place = namesakes(own, report.saves()).indexOf(this);
    if (Math.max(0, place) < namesakes(report.saves(), own).size()) {
      return Part.SAVED_UNDER_ANOTHER_PATH;
    }
    return switch (report.status()) {
      case FAILED -> Part.LOST;
      case LEFT -> Part.SKIPPED;
      // A worker that has only heard of a failure may still come to its save.
      case LEAVING, ABORTED -> Part.DUE;
      case ALIVE ->
          isPassedAt(report.progress())
              ? Part.SKIPPED
              : report.saves().isEmpty() ? Part.DUE_FROM_ONE_THAT_NEVER_SAVED : Part.DUE;
    };
  }

  boolean isAmong(List<Save> saves) {
    return saves.stream().anyMatch(save -> save.name.equals(name) && save.root == root);
  }

  /** Returns those of some saves that have this one's name, and are not among the others. */
  private List<Save> namesakes(List<Save> some, List<Save> others) {
    return some.stream().filter(save -> save.name.equals(name) && !save.isAmong(others)).toList();
  }

  /** With overlap, workers at one step may be a round apart. So only two more rounds prove it. */
  boolean isPassedAt(Progress progress) {
    return progress.done(0) > sequence + 1
        || (progress.atBarrier() && progress.lastBarrier() + Progress.BARRIER > sequence);
  }
}
