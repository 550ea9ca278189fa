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
 * Saves and resumes a whole job, in TensorFlow's format, in a directory that all workers see.
 *
 * <pre>{@code
 * Checkpoints checkpoints = new Checkpoints(optimizer, Path.of("checkpoints"));
 * checkpoints.restore(session); // Does nothing in the first run.
 * while (optimizer.step(session) < steps) {
 *   session.run(train);
 *   if (optimizer.step(session) % 1000 == 0) {
 *     checkpoints.save(session);
 *   }
 * }
 * }</pre>
 *
 * <p>Each worker saves its own state as one <i>part</i>, and waits for no other. A checkpoint
 * counts only once every part that is expected is on disk, so a kill at any moment leaves the
 * earlier ones whole. The order of checkpoints does not depend on the hosts' clocks.
 *
 * <p>The directory may be on any {@code java.nio.file} file system, such as {@code
 * Path.of(URI.create("s3://bucket/run"))} with a provider for S3. Parts then pass through {@code
 * java.io.tmpdir}. A URI that was given as a local path is refused with an {@link
 * IllegalArgumentException}.
 *
 * <h2>Threading</h2>
 *
 * <p>Saves and restores through one instance exclude each other, but not the training op, so call
 * them between steps. Every worker must make the same calls. A restore waits for the others, and
 * sees every save that has returned on any of them.
 *
 * <h2>If the job has changed since the save</h2>
 *
 * <ul>
 *   <li>With another number of workers, all get the average of the parts. Private variables are
 *       never averaged: each rank gets its own, or keeps its initial values if it has no part. No
 *       rank gets another's random state.
 *   <li>A weight that has been thawed gets the initial values of its slots. The other weights keep
 *       their outer momentum, but a round that was under way is dropped, and the anchors become the
 *       workers' mean. Warnings say so.
 *   <li>A weight that has been frozen becomes the mean of the workers' values. {@code
 *       Session.restore} sees one part alone and can only warn, on standard error, so for that
 *       method save after {@code synchronize}.
 *   <li>With other options in the strategy, what both sets of options keep is carried over, except
 *       anchors and a round that was under way. A warning says so.
 *   <li>If the checkpoint lacks a weight, the restore throws.
 * </ul>
 *
 * <h2>Failures</h2>
 *
 * <ul>
 *   <li>If a weight or a slot is not finite, a save throws and writes nothing.
 *   <li>If a worker fails before its part is written, the checkpoint stays unfinished. A program
 *       that catches the failure can still save its own state.
 *   <li>If the newest checkpoint is damaged or unfinished, a restore names it in a warning and uses
 *       the one before. If none can be used it throws, unless only the very first save was cut
 *       short. Then it warns, and restores nothing.
 *   <li>If only some workers save at a step, a warning says so once, and the checkpoint is restored
 *       from the parts that it has.
 *   <li>If each host has a directory of its own, a warning says so once. The same ranks can resume
 *       where each finds its own part.
 * </ul>
 *
 * <h2>Files</h2>
 *
 * <p>A directory {@code step-STEP-RUN} holds, for each rank, a TensorFlow checkpoint with the
 * prefix {@code rank-N}, and a receipt {@code rank-N.json} that is written last. Variables are
 * stored under their op names. In the sources, the page of the package {@code
 * io.flotilla.internal.checkpoint} specifies the format and all its keys.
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

  // The overloads for LocalOptimizer and LocalStep are those that compiled programs link to.

  /**
   * Saves to a directory, and keeps the last three checkpoints there. The whole graph is saved, so
   * if it has several optimizers, any one will do.
   */
  public Checkpoints(Trainable trainable, Path directory) {
    this(trainable, directory, 3);
  }

  /** Saves an optimizer's job to a directory, and keeps the last three checkpoints there. */
  public Checkpoints(LocalOptimizer optimizer, Path directory) {
    this((Trainable) optimizer, directory);
  }

  /**
   * Saves the job of a model's own step to a directory, and keeps the last three checkpoints there.
   */
  public Checkpoints(LocalStep step, Path directory) {
    this((Trainable) step, directory);
  }

  /**
   * Saves an optimizer's job to a directory, and keeps at least the last {@code keep} checkpoints.
   */
  public Checkpoints(LocalOptimizer optimizer, Path directory, int keep) {
    this((Trainable) optimizer, directory, keep);
  }

  /**
   * Saves the job of a model's own step to a directory, and keeps at least the last {@code keep}
   * checkpoints.
   */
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
