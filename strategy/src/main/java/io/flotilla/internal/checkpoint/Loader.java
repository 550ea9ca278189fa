package io.flotilla.internal.checkpoint;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Maps;
import io.flotilla.internal.graph.FreshValues;
import io.flotilla.internal.graph.Graphs;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.RestorePlan;
import io.flotilla.internal.graph.Saver;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.storage.Storage;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.slf4j.Logger;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;

/** Sets one worker's variables from a checkpoint. */
public final class Loader {
  private static final Logger log = Loggers.of(Loader.class);

  private final Session session;
  private final Saver saver;
  private final int rank;

  /** Loads into the session of the worker with the given rank. */
  public Loader(Session session, Saver saver, int rank) {
    this.session = session;
    this.saver = saver;
    this.rank = rank;
  }

  void loadOwnPart(Parts parts) throws IOException {
    Path own = parts.prefix(rank);
    RestorePlan.Contents contents = contentsOf(own);
    load(own, contents.keys());
    contents.warnings().stream().map(parts::inUsersTerms).forEach(log::warn);
    if (!contents.frozenSince().isEmpty()) {
      equalize(parts, contents);
    }
  }

  /** Private variables are not averaged. They come from this rank's part, or stay as they are. */
  void loadAverage(Parts parts) throws IOException {
    Checkpoint checkpoint = parts.checkpoint();
    Path scratch = Files.createTempDirectory("flotilla-average-");
    try {
      List<Path> all = parts.prefixes();
      RestorePlan.Contents contents = contentsOf(all.get(0));
      VariableRegistry registry = VariableRegistry.of(session.graph());
      List<String> unshared =
          contents.keys().keySet().stream().filter(registry::isPrivate).map(Var::name).toList();
      boolean keepsOwn = !unshared.isEmpty() && !checkpoint.receipts().containsKey(rank);
      Path own = keepsOwn ? scratch.resolve("own") : parts.prefix(rank);
      if (keepsOwn) {
        log.warn(
            "The checkpoint {} has no part of rank {}, so its private variables {} are not"
                + " restored.",
            checkpoint.directory(),
            rank,
            unshared);
        saver.run(session, saver.save(), own);
      }
      Path average = scratch.resolve("average");
      Merger.merge(contents.keys(), v -> registry.isPrivate(v) ? List.of(own) : all, average);
      load(average, Maps.toMap(contents.keys().keySet(), Var::name));
      contents.warnings().stream().map(parts::inUsersTerms).forEach(log::warn);
    } finally {
      Storage.delete(scratch);
    }
  }

  /** No round will average a weight that has been frozen, so it takes the mean of the parts now. */
  private void equalize(Parts parts, RestorePlan.Contents contents) throws IOException {
    Checkpoint checkpoint = parts.checkpoint();
    List<Var> frozen = contents.frozenSince();
    if (!checkpoint.fits(requireNonNull(checkpoint.receipts().get(rank)).size())) {
      log.warn(
          "{} were trained when {} was saved, and are frozen now. Rank {} does not see every"
              + " part, so it keeps its own values. Save after synchronize to have them equal.",
          frozen.stream().map(Var::name).toList(),
          checkpoint.directory(),
          rank);
      return;
    }
    Path scratch = Files.createTempDirectory("flotilla-average-");
    try {
      Path average = scratch.resolve("average");
      List<Path> all = parts.prefixes();
      Merger.merge(Maps.toMap(frozen, Var::name), any -> all, average);
      Ops tf = newScope();
      saver.run(
          session,
          afterAll(tf, Saver.assign(tf, saver.filename(), Maps.toMap(frozen, Var::name))),
          average);
    } finally {
      Storage.delete(scratch);
    }
  }

  private RestorePlan.Contents contentsOf(Path prefix) throws IOException {
    return saver.fits(prefix)
        ? new RestorePlan.Contents(Maps.toMap(saver.variables(), Var::name), List.of(), List.of())
        : RestorePlan.contentsOf(session.graph(), saver.variables(), prefix);
  }

  /** Sets the variables that have a key, and once that has succeeded, starts the others afresh. */
  private void load(Path prefix, Map<Var, String> keys) {
    if (keys.equals(Maps.toMap(saver.variables(), Var::name))) {
      saver.run(session, saver.restore(), prefix);
      return;
    }
    Ops tf = newScope();
    Op stored = afterAll(tf, Saver.assign(tf, saver.filename(), keys));
    Ops after = tf.withControlDependencies(stored);
    List<Op> steps = new ArrayList<>(List.of(stored));
    saver.variables().stream()
        .filter(variable -> !keys.containsKey(variable))
        .forEach(variable -> steps.add(variable.assign(after, FreshValues.of(after, variable))));
    saver.run(session, afterAll(tf, steps), prefix);
  }

  /** This walks the whole graph, which a checkpoint that fits is spared. */
  private Ops newScope() {
    return Graphs.newScope(session.graph(), "load");
  }

  private static Op afterAll(Ops tf, List<Op> ops) {
    return Placement.after(tf, ops).noOp();
  }
}
