package io.flotilla.internal.checkpoint;

import com.google.common.base.Stopwatch;
import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;

/** The {@link PendingSaves} of all the directories that one worker saves to. */
public final class UnsettledSaves {
  private static final Logger log = Loggers.of(UnsettledSaves.class);

  /** This is a little longer than the last word of a worker that has been closed can take. */
  private static final Duration WAIT_AT_CLOSE = Duration.ofSeconds(3);

  private final Set<PendingSaves> all = ConcurrentHashMap.newKeySet();

  /** Remembers the saves to one directory, and forgets those that are settled. */
  public void add(PendingSaves saves) {
    all.add(saves);
    all.removeIf(PendingSaves::isEmpty);
  }

  /** Settles all saves, once it is known that no worker has one of them still to come. */
  public void settleBeforeRestore() throws IOException {
    for (PendingSaves saves : all) {
      saves.settle(PendingSaves.Outlook.NO_MORE_COME);
    }
  }

  /** Waits a little for the other workers, and settles what it can. */
  public void settleBeforeClose() {
    Stopwatch waited = Stopwatch.createStarted();
    for (PendingSaves saves : all) {
      try {
        saves.settle(PendingSaves.Outlook.MORE_MAY_COME);
        // Another worker's upload may well take twice as long, and each look may be a request.
        Duration limit = WAIT_AT_CLOSE.plus(saves.lastTook());
        while (!saves.isEmpty() && waited.elapsed().compareTo(limit) < 0) {
          Uninterruptibles.sleepUninterruptibly(waited.elapsed().dividedBy(20).plusMillis(5));
          saves.settle(PendingSaves.Outlook.MORE_MAY_COME);
        }
        saves.settle(PendingSaves.Outlook.LAST_LOOK);
        saves.prune();
      } catch (IOException e) {
        log.warn("The last checkpoint may be unfinished: {}", e.toString());
      }
    }
  }
}
