package io.flotilla.internal.checkpoint;

import com.google.common.collect.Maps;
import io.flotilla.internal.peers.Peers;
import io.flotilla.internal.storage.Storage;
import io.flotilla.transport.internal.group.Announcements.Part;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.EnumSet;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.function.IntFunction;
import org.slf4j.Logger;

/**
 * Follows this worker's saves until the other workers' parts are there, or never will be.
 *
 * <p>A receipt names the workers whose parts are expected. If one of them goes on without saving,
 * the receipt is written again without it, so that the checkpoint can be restored from the parts
 * that it has.
 */
public final class PendingSaves {
  private static final Logger log = Loggers.of(PendingSaves.class);

  /** What can still be hoped of the parts that are due. */
  enum Outlook {
    /** This worker may yet save the same step to another directory. */
    JUST_SAVED,
    MORE_MAY_COME,
    /** This worker is closing, so it gives up on workers that have never saved anything. */
    LAST_LOOK,
    NO_MORE_COME
  }

  private record Pending(Path directory, Receipt receipt, IntFunction<Part> partOf) {}

  private final Peers peers;
  private final int rank;
  private final boolean elastic;
  private final Pruner pruner;
  private final List<Pending> pending = new ArrayList<>();
  private final Set<Part> warnedOf = EnumSet.noneOf(Part.class);
  private Duration lastTook = Duration.ZERO;

  /** Follows the saves of one rank to one directory. */
  public PendingSaves(Peers peers, int rank, boolean elastic, Pruner pruner) {
    this.peers = peers;
    this.rank = rank;
    this.elastic = elastic;
    this.pruner = pruner;
  }

  /**
   * Tells the others of a part that this worker has just written, and deals with each save of which
   * enough is known by now.
   *
   * @param took is how long the writing took
   */
  public synchronized void add(Path directory, Receipt receipt, Duration took) throws IOException {
    lastTook = took;
    pending.add(new Pending(directory, receipt, peers.announceSave(directory)));
    settle(
        save -> save.receipt.step() == receipt.step() ? Outlook.JUST_SAVED : Outlook.MORE_MAY_COME);
  }

  synchronized Duration lastTook() {
    return lastTook;
  }

  synchronized boolean isEmpty() {
    return pending.isEmpty();
  }

  synchronized void prune() throws IOException {
    pruner.prune();
  }

  synchronized void settle(Outlook outlook) throws IOException {
    settle(any -> outlook);
  }

  private void settle(Function<Pending, Outlook> outlook) throws IOException {
    for (Iterator<Pending> saves = pending.iterator(); saves.hasNext(); ) {
      Pending save = saves.next();
      try {
        if (settle(save, outlook.apply(save))) {
          saves.remove();
        }
      } catch (NoSuchFileException pruned) {
        saves.remove();
      }
    }
  }

  private boolean settle(Pending save, Outlook outlook) throws IOException {
    // A worker announces its part after writing it, so the files must be looked at second.
    Map<Integer, Part> heard =
        Maps.toMap(save.receipt.ranks(), each -> classify(save.partOf.apply(each), outlook));
    Map<String, Path> files = Storage.list(save.directory);
    if (files.containsKey(Checkpoint.TOMBSTONE) || !files.containsKey(Receipt.nameOf(rank))) {
      return true;
    }
    Map<Part, List<Integer>> missing = new EnumMap<>(Part.class);
    for (Map.Entry<Integer, Part> part : heard.entrySet()) {
      Path receipt = files.get(Receipt.nameOf(part.getKey()));
      // A worker that has not announced its receipt may have died in the middle of it.
      if (receipt == null || (part.getValue() != Part.SAVED && !Receipt.isWhole(receipt))) {
        missing.computeIfAbsent(part.getValue(), any -> new ArrayList<>()).add(part.getKey());
      }
    }
    if (missing.isEmpty()) {
      return true;
    } else if (missing.containsKey(Part.LOST) && (!elastic || peers.hasFailed())) {
      warn(
          Part.LOST,
          "The checkpoint {} is unfinished, because ranks {} failed before they saved their parts.",
          save,
          missing);
      return true;
    } else if (missing.containsKey(Part.DUE)) {
      if (outlook == Outlook.LAST_LOOK) {
        warn(
            Part.DUE,
            "The checkpoint {} still lacks the parts of ranks {}. It cannot be restored unless they"
                + " save at that same step.",
            save,
            missing);
      }
      return false;
    }
    warn(
        Part.SKIPPED,
        "The checkpoint {} has no parts of ranks {}, which did not save at that step. It can be"
            + " restored, but not bit for bit. For that, every worker must save at the same step.",
        save,
        missing);
    warn(
        Part.SAVED,
        "The checkpoint {} lacks the parts that ranks {} saved, so the workers do not share that"
            + " directory. It can be restored only while each rank finds its own part.",
        save,
        missing);
    List<Integer> ranks = new ArrayList<>(save.receipt.ranks());
    ranks.removeAll(missing.getOrDefault(Part.SKIPPED, List.of()));
    ranks.removeAll(missing.getOrDefault(Part.LOST, List.of()));
    save.receipt.amended(ranks, missing.containsKey(Part.SAVED)).write(save.directory, rank);
    return true;
  }

  private Part classify(Part part, Outlook outlook) {
    if (part == Part.SAVED_UNDER_ANOTHER_PATH) {
      // That path may be one to which this worker is about to save too.
      return outlook == Outlook.JUST_SAVED ? Part.DUE : Part.SAVED;
    } else if (part != Part.DUE && part != Part.DUE_FROM_ONE_THAT_NEVER_SAVED) {
      return part;
    } else if (peers.hasFailed() && outlook == Outlook.LAST_LOOK) {
      return Part.LOST;
    }
    boolean givenUp =
        outlook == Outlook.NO_MORE_COME || (outlook == Outlook.LAST_LOOK && part != Part.DUE);
    return givenUp ? Part.SKIPPED : Part.DUE;
  }

  /** Each cause is told once, since it mostly holds for every later save too. */
  private void warn(Part cause, String message, Pending save, Map<Part, List<Integer>> missing) {
    if (missing.containsKey(cause) && warnedOf.add(cause)) {
      log.warn(message, save.directory, missing.get(cause));
    }
  }
}
