package io.flotilla.internal.checkpoint;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Splitter;
import com.google.common.collect.Maps;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.function.Supplier;
import org.slf4j.Logger;

/** Finds the first of some checkpoints that every worker can use, and loads it on all of them. */
public final class Restorer {
  private static final Logger log = Loggers.of(Restorer.class);

  /** Lists the checkpoints that this worker sees, in the order in which to try them. */
  public interface Candidates {
    /** Reads the directory. */
    List<Checkpoint> list() throws IOException;
  }

  private final Function<String, Collection<String>> allGather;
  private final Loader loader;
  private final Supplier<Optional<String>> nonFinite;
  private final int rank;
  private final int size;
  private final List<String> damaged = new ArrayList<>();
  private final List<Checkpoint> unfinished = new ArrayList<>();
  private boolean viewsDiffer;
  private int savedSize;

  /**
   * Prepares one restore.
   *
   * @param allGather collects a text from every worker
   * @param nonFinite names a variable of the session that holds a NaN or an infinity
   */
  public Restorer(
      Function<String, Collection<String>> allGather,
      Loader loader,
      Supplier<Optional<String>> nonFinite,
      int rank,
      int size) {
    this.allGather = allGather;
    this.loader = loader;
    this.nonFinite = nonFinite;
    this.rank = rank;
    this.size = size;
  }

  /**
   * Returns whether a checkpoint was loaded. If none was, no save has ever been finished.
   *
   * @throws IOException if there are checkpoints, and none can be used
   */
  public boolean restore(Path root, Candidates candidates) throws IOException {
    // After this round, no worker changes the directory any more.
    var unused = allGather.apply("");
    for (Checkpoint checkpoint : seenByAll(candidates.list())) {
      if (tryToLoad(checkpoint)) {
        return true;
      }
    }
    if (!damaged.isEmpty()) {
      throw new IOException(
          "Every checkpoint in " + root + " is damaged: " + String.join("; ", damaged));
    } else if (viewsDiffer) {
      throw new IOException(
          "The workers see different checkpoints in "
              + root
              + ". It must be on a file system that they share, unless each rank finds its own"
              + " part");
    } else if (unfinished.size() > 1) {
      // One save may be cut short by a kill. Several mean that some workers never saved.
      Checkpoint newest = unfinished.get(0);
      log.warn("No checkpoint is whole, so the parts in {} have to do.", newest.directory());
      if (load(newest, false)) {
        return true;
      }
      throw new IOException("No checkpoint in " + root + " can be used: " + damaged.get(0));
    } else if (!unfinished.isEmpty()) {
      log.warn("No save to {} was ever finished, so nothing is restored.", root);
    }
    return false;
  }

  /** Returns the size of the job that saved the checkpoint which has been loaded. */
  public int savedSize() {
    return savedSize;
  }

  /** Returns those that every worker has, in the order of the lowest rank. */
  private List<Checkpoint> seenByAll(List<Checkpoint> own) {
    Map<String, Checkpoint> byName = Maps.uniqueIndex(own, Checkpoint::name);
    List<List<String>> views =
        allGather.apply(String.join(" ", byName.keySet())).stream()
            .map(Splitter.on(' ').omitEmptyStrings()::splitToList)
            .toList();
    List<String> common = new ArrayList<>(views.get(0));
    views.forEach(common::retainAll);
    viewsDiffer = views.stream().anyMatch(view -> view.size() > common.size());
    own.stream()
        .takeWhile(checkpoint -> !common.contains(checkpoint.name()))
        .forEach(checkpoint -> skip(checkpoint, "not every worker sees it"));
    return common.stream().map(name -> requireNonNull(byName.get(name))).toList();
  }

  private boolean tryToLoad(Checkpoint checkpoint) throws IOException {
    Collection<String> haveOwn = allGather.apply("" + checkpoint.hasPartFor(rank, size));
    boolean sameParts =
        Set.copyOf(allGather.apply("" + checkpoint.receipts().keySet())).size() == 1;
    if ((haveOwn.size() == size && !haveOwn.contains("false"))
        || (sameParts && checkpoint.fits(size))) {
      return load(checkpoint, true);
    } else if (sameParts && checkpoint.isComplete()) {
      return load(checkpoint, false);
    }
    String fault = String.valueOf(checkpoint.fault());
    skip(checkpoint, sameParts ? fault : "the workers see different parts of it");
    if (!sameParts) {
      viewsDiffer = true;
    } else if (!fault.equals(Checkpoint.UNFINISHED)) {
      damaged.add(fault);
    } else if (!checkpoint.receipts().isEmpty()) {
      unfinished.add(checkpoint);
    }
    return false;
  }

  private boolean load(Checkpoint checkpoint, boolean ownPart) throws IOException {
    savedSize = checkpoint.receipts().values().stream().mapToInt(Receipt::size).max().orElse(size);
    Optional<String> damage;
    try (Parts parts = new Parts(checkpoint)) {
      damage = anyFinds(parts.damage(each -> !ownPart || each == rank));
      if (damage.isEmpty()) {
        damage = anyFinds(loadAndCheck(parts, ownPart));
      }
    }
    damage.ifPresent(why -> {
      skip(checkpoint, why);
      damaged.add(why);
    });
    return damage.isEmpty();
  }

  private Optional<String> loadAndCheck(Parts parts, boolean ownPart) throws IOException {
    if (ownPart) {
      loader.loadOwnPart(parts);
    } else {
      loader.loadAverage(parts);
    }
    return nonFinite
        .get()
        .map(
            name -> parts.checkpoint().directory() + " has a NaN or an infinity in '" + name + "'");
  }

  private Optional<String> anyFinds(Optional<String> found) {
    return allGather.apply(found.orElse("")).stream().filter(text -> !text.isEmpty()).findFirst();
  }

  private static void skip(Checkpoint checkpoint, String why) {
    log.warn("Skipping the checkpoint {}: {}", checkpoint.directory(), why);
  }
}
