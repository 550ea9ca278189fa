package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Stopwatch;
import io.flotilla.internal.checkpoint.Catalog;
import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.internal.checkpoint.Loader;
import io.flotilla.internal.checkpoint.PartWriter;
import io.flotilla.internal.checkpoint.PendingSaves;
import io.flotilla.internal.checkpoint.Pruner;
import io.flotilla.internal.checkpoint.Receipt;
import io.flotilla.internal.checkpoint.Restorer;
import io.flotilla.internal.graph.Graphs;
import io.flotilla.internal.graph.Saver;
import io.flotilla.internal.graph.TrainedVariablesCheck;
import io.flotilla.internal.graph.VariableWatch;
import io.flotilla.internal.lifecycle.Stopping;
import io.flotilla.internal.storage.Locations;
import io.flotilla.internal.storage.Storage;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Session;
import org.tensorflow.op.Ops;

/**
 * Checkpoints of a whole job, in TensorFlow's format, in a directory that all workers see.
 *
 * <p>Each worker saves its own state, and waits for no other. A checkpoint counts only once every
 * part that is expected is on disk, so a kill at any moment leaves the earlier ones whole.
 *
 * <p>The directory may be on any {@code java.nio.file} file system, such as {@code
 * Path.of(URI.create("s3://bucket/run"))} with a provider for S3. Parts then pass through {@code
 * java.io.tmpdir}. A URI that was given as a local path is refused with an {@link
 * IllegalArgumentException}.
 */
public final class Checkpoints {
  /** The ops that are added to the graph at the first use, and again once it has more variables. */
  private record GraphOps(VariableWatch variables, Saver saver, TrainedVariablesCheck check) {}

  private final Training training;
  private final Worker worker;
  private final Path root;
  private final Catalog catalog;
  private final Pruner pruner;
  private final PendingSaves pending;
  private @Nullable GraphOps ops;

  /** Keeps the last three checkpoints. With several optimizers in the graph, any one will do. */
  public Checkpoints(Trainable trainable, Path directory) {
    this(trainable, directory, 3);
  }

  /** Is {@link #Checkpoints(Trainable, Path)}, for programs that were compiled against it. */
  public Checkpoints(LocalOptimizer optimizer, Path directory) {
    this((Trainable) optimizer, directory);
  }

  /** Is {@link #Checkpoints(Trainable, Path)}, for programs that were compiled against it. */
  public Checkpoints(LocalStep step, Path directory) {
    this((Trainable) step, directory);
  }

  /** Is {@link #Checkpoints(Trainable, Path, int)}, for programs that were compiled against it. */
  public Checkpoints(LocalOptimizer optimizer, Path directory, int keep) {
    this((Trainable) optimizer, directory, keep);
  }

  /** Is {@link #Checkpoints(Trainable, Path, int)}, for programs that were compiled against it. */
  public Checkpoints(LocalStep step, Path directory, int keep) {
    this((Trainable) step, directory, keep);
  }

  /**
   * Keeps the last {@code keep} checkpoints. The last that has every rank of its job, and the one
   * with the least loss, are kept too.
   */
  public Checkpoints(Trainable trainable, Path directory, int keep) {
    checkArgument(keep >= 1, "keep is %s, but must be at least 1", keep);
    training = Training.of(trainable);
    worker = training.worker;
    root = Locations.checked(directory).toAbsolutePath();
    catalog = new Catalog(root);
    pruner = new Pruner(catalog, keep, worker.run(), worker.rank());
    pending = new PendingSaves(worker.peers(), worker.rank(), worker.isElastic(), pruner);
  }

  /**
   * Saves every variable of the graph, and deletes old checkpoints. Every worker should call it at
   * the same step, which may be any step. If only some do, a warning says so, and the checkpoint is
   * restored from their parts.
   *
   * @return the checkpoint's directory
   * @throws IOException also if a weight or a slot holds a NaN or an infinity
   */
  public synchronized Path save(Session session) throws IOException {
    return write(session, null);
  }

  /**
   * Saves, and keeps this checkpoint for as long as no other has a lower loss.
   *
   * @param loss any figure for which less is better, such as minus the accuracy. If the workers'
   *     differ, their mean counts.
   */
  public synchronized Path save(Session session, double loss) throws IOException {
    checkArgument(Double.isFinite(loss), "the loss is %s, but must be finite", loss);
    return write(session, loss);
  }

  /**
   * Restores the last checkpoint that can be used, and names each later one in a warning. Every
   * worker must call it, mostly before its first step.
   *
   * <p>If the checkpoint has a part for every worker, each gets its own state back and the run
   * continues bit for bit. Otherwise all get the average of its parts, but for private variables. A
   * restore ends a stop that was requested in the session, so that it can train on.
   *
   * @return the step restored, or nothing if no checkpoint was ever finished
   * @throws IOException if there are checkpoints, and none can be used
   */
  public synchronized OptionalLong restore(Session session) throws IOException {
    return restore(session, () -> Checkpoint.list(root));
  }

  /**
   * Restores a chosen checkpoint, and returns its step.
   *
   * @param checkpoint a directory that {@link #save} returned, or its name
   * @throws IOException if it cannot be used
   */
  public synchronized long restore(Session session, Path checkpoint) throws IOException {
    Locations.checked(checkpoint);
    boolean isPath = checkpoint.isAbsolute() || !Storage.list(checkpoint).isEmpty();
    Path directory = isPath ? checkpoint : root.resolve(checkpoint.toString());
    return restore(session, () -> List.of(Checkpoint.read(directory)))
        .orElseThrow(() -> new IOException(directory + " is not a finished checkpoint"));
  }

  /**
   * Restores the checkpoint with the least loss, of those saved by {@link #save(Session, double)}.
   *
   * @return the step restored, or nothing if none was saved with a loss
   */
  public synchronized OptionalLong restoreBest(Session session) throws IOException {
    return restore(session, () -> Checkpoint.bestFirst(Checkpoint.list(root)));
  }

  private Path write(Session session, @Nullable Double loss) throws IOException {
    long step = training.step(session);
    GraphOps added = ops();
    Optional<String> bad = added.check().firstNonFinite(session);
    if (bad.isPresent()) {
      throw new IOException(
          "Rank %d has a NaN or an infinity in '%s' at step %d, so it saves no checkpoint"
              .formatted(worker.rank(), bad.get(), step));
    }
    Path directory =
        Checkpoint.create(root, step, worker.run(), worker.peers().barriers(), worker.rank());
    Stopwatch writing = Stopwatch.createStarted();
    Saver saver = added.saver();
    Map<String, Long> files =
        PartWriter.write(
            directory, worker.rank(), prefix -> saver.run(session, saver.save(), prefix));
    // A worker that has dropped out cannot count on any other part, and the others may be ahead.
    boolean alone = worker.isOnItsOwn();
    Receipt receipt =
        new Receipt(
            Receipt.FORMAT,
            step,
            worker.size(),
            alone ? List.of(worker.rank()) : worker.ranksAtLastRound(),
            alone ? catalog.timeMsInRun(worker.run(), step) : catalog.nextTimeMs(),
            files,
            loss,
            false);
    receipt.write(directory, worker.rank());
    pending.add(directory, receipt, writing.elapsed());
    worker.unsettledSaves().add(pending);
    pruner.prune();
    training.onSaved();
    return directory;
  }

  private OptionalLong restore(Session session, Restorer.Candidates candidates) throws IOException {
    training.checkSession(session);
    Stopping stopping = worker.stopping();
    Function<String, Collection<String>> allGather =
        stopping.hasGoneAlone() ? List::of : training::allGather;
    GraphOps added = ops();
    Restorer restorer =
        new Restorer(
            allGather,
            new Loader(session, added.saver(), worker.rank()),
            () -> added.check().firstNonFinite(session),
            worker.rank(),
            worker.size());
    // After this round every worker has made all the saves that it will, and has announced them.
    boolean stopped =
        allGather.apply(Boolean.toString(stopping.isRequestedIn(session))).contains("true");
    if (!stopping.hasGoneAlone()) {
      worker.unsettledSaves().settleBeforeRestore();
    }
    boolean found = restorer.restore(root, candidates);
    if (found && stopped) {
      stopping.beginAnew(session);
    }
    if (found) {
      training.onRestored(session, restorer.savedSize());
    }
    OptionalLong step = found ? OptionalLong.of(training.step(session)) : OptionalLong.empty();
    worker.observers().onRestore(step);
    return step;
  }

  private GraphOps ops() {
    Graph graph = training.graph;
    if (ops == null || ops.variables.hasMore()) {
      Ops tf = Graphs.newScope(graph, "checkpoints");
      ops =
          new GraphOps(
              new VariableWatch(graph, tf),
              Saver.build(graph, tf),
              new TrainedVariablesCheck(graph, tf));
    }
    return ops;
  }
}
