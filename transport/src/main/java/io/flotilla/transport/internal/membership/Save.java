package io.flotilla.transport.internal.membership;

import static java.util.Objects.requireNonNull;

import java.util.List;

/**
 * Says that a worker has written its part of a checkpoint.
 *
 * @param id is the same on all the workers that save one checkpoint
 * @param sequence the worker's last round at that time
 */
public record Save(String id, long sequence) {
  /** What has become of another worker's part. */
  public enum Part {
    SAVED,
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
    requireNonNull(id);
  }

  /** Reads from a worker's report what has become of its part. */
  Part partOf(Report report) {
    if (isAmong(report.saves())) {
      return Part.SAVED;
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
    return saves.stream().anyMatch(save -> save.id.equals(id));
  }

  /** With overlap, workers at one step may be a round apart. So only two more rounds prove it. */
  boolean isPassedAt(Progress progress) {
    return progress.done(0) > sequence + 1
        || (progress.atBarrier() && progress.lastBarrier() + Progress.BARRIER > sequence);
  }
}
