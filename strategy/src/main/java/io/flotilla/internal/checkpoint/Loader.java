package io.flotilla.internal.checkpoint;

import io.flotilla.internal.graph.Saver;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.slf4j.Logger;
import org.tensorflow.Session;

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

  void loadOwnPart(Checkpoint checkpoint) {
    saver.run(session, saver.restore(), Checkpoint.prefix(checkpoint.directory(), rank));
  }

  /** Private variables are not averaged. They come from this rank's part, or stay as they are. */
  void loadAverage(Checkpoint checkpoint) throws IOException {
    Path scratch = Files.createTempDirectory("flotilla-average-");
    try {
      List<Path> parts =
          checkpoint.receipts().keySet().stream()
              .map(each -> Checkpoint.prefix(checkpoint.directory(), each))
              .toList();
      List<Var> variables = saver.variablesIn(session, parts.get(0));
      VariableRegistry registry = VariableRegistry.of(session.graph());
      List<String> unshared =
          variables.stream().filter(registry::isPrivate).map(Var::name).toList();
      boolean keepsOwn = !unshared.isEmpty() && !checkpoint.receipts().containsKey(rank);
      Path own =
          keepsOwn ? scratch.resolve("own") : Checkpoint.prefix(checkpoint.directory(), rank);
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
      Merger.merge(parts, v -> registry.isPrivate(v) ? List.of(own) : parts, variables, average);
      saver.run(session, saver.restore(), average);
    } finally {
      Pruner.delete(scratch);
    }
  }
}
