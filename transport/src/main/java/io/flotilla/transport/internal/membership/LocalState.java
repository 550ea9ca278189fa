package io.flotilla.transport.internal.membership;

import com.google.common.collect.EvictingQueue;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import org.jspecify.annotations.Nullable;

/** The parts of this worker's next {@link Report}. */
final class LocalState {
  private static final int MAX_NOTES = 16;
  private static final int MAX_SAVES = 64;

  final Member self;
  final ProgressTracker tracker;
  Report.Status status = Report.Status.ALIVE;
  @Nullable Fault fault;
  Progress proposedAt;
  int waitingCommunicators;
  List<Integer> neighbours = List.of();
  boolean preempted;
  final Map<String, Long> stopVotes = new HashMap<>();
  final Queue<Save> saves = EvictingQueue.create(MAX_SAVES);

  private final Map<String, String> notes = new LinkedHashMap<>();
  private final Runnable onReport;
  private Proposal proposed = Proposal.FOUNDING;
  private long version;
  private @Nullable Report untaken;

  LocalState(Member self, ProgressTracker tracker, Runnable onReport) {
    this.self = self;
    this.tracker = tracker;
    this.onReport = onReport;
    proposedAt = tracker.snapshot();
  }

  void note(String key, String value) {
    notes.put(key, value);
    if (notes.size() > MAX_NOTES) {
      notes.remove(notes.keySet().iterator().next());
    }
  }

  /** A worker that has stopped has no vote, so it repeats its last proposal. */
  Report nextReport(Proposal proposal) {
    proposed = status == Report.Status.ALIVE ? proposal : proposed;
    Report report =
        new Report(
            self,
            ++version,
            status,
            fault,
            proposed,
            proposedAt,
            tracker.snapshot(),
            waitingCommunicators > 0,
            neighbours,
            notes,
            List.copyOf(saves),
            stopVotes,
            preempted);
    untaken = report;
    onReport.run();
    return report;
  }

  @Nullable Report take() {
    Report report = untaken;
    untaken = null;
    return report;
  }
}
