package io.flotilla.transport.internal.membership;

import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** The parts of this worker's next {@link Report}. */
final class Voice {
  private static final int MAX_NOTES = 16;

  final Member self;
  final Ledger ledger;
  Report.Fate fate = Report.Fate.ALIVE;
  String reason = "";
  Standing proposedAt;
  int waitingLanes;
  List<Integer> neighbours = List.of();

  private final Map<String, String> notes = new LinkedHashMap<>();
  private final Runnable onReport;
  private Proposal proposed = Proposal.FOUNDING;
  private long version;
  private @Nullable Report untaken;

  Voice(Member self, Ledger ledger, Runnable onReport) {
    this.self = self;
    this.ledger = ledger;
    this.onReport = onReport;
    proposedAt = ledger.snapshot();
  }

  void note(String key, String value) {
    notes.put(key, value);
    if (notes.size() > MAX_NOTES) {
      notes.remove(notes.keySet().iterator().next());
    }
  }

  /** A worker that has stopped has no vote, so it repeats its last proposal. */
  Report speak(Proposal proposal) {
    proposed = fate == Report.Fate.ALIVE ? proposal : proposed;
    Report report =
        new Report(
            self,
            ++version,
            fate,
            reason,
            proposed,
            proposedAt,
            ledger.snapshot(),
            waitingLanes > 0,
            neighbours,
            notes);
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
