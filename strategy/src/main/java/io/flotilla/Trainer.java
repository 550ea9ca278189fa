package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableMap;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.internal.loop.Monitor;
import io.flotilla.internal.storage.Locations;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.op.Op;

/**
 * A whole training loop: epochs, validation over all workers, checkpoints and resuming, early
 * stopping, stopping on a signal, and the export.
 *
 * <pre>{@code
 * Trainer.Result result =
 *     Trainer.of(optimizer, session, train, loss)
 *         .data(Sampler.of(60_000, 64), trainingFeeds)
 *         .validation(Sampler.of(10_000, 500), heldOutFeeds)
 *         .epochs(10)
 *         .checkpoints(Path.of("checkpoints"))
 *         .export(Path.of("model"), signature)
 *         .fit();
 * }</pre>
 *
 * <p>The {@link Feeds} load the examples of a batch. Run the same program again, on any number of
 * workers, and it goes on from the last checkpoint. The best figure and the epochs since are in
 * there too, so early stopping outlasts a resume. A worker that is restarted in an elastic job
 * joins the loop where the others are.
 *
 * <h2>Figures</h2>
 *
 * <p>After each epoch the workers <i>take stock</i>: they share their figures, synchronize and
 * validate if there is data for that, tell the listeners, and save. They do so too when training
 * ends within an epoch. Figures have Keras's names: {@code loss} is the mean over the examples
 * trained on since the last time, and {@code val_loss} that over the validation data. Of the
 * training batches an epoch reports only the losses, but listeners and the run's log get their
 * metrics too.
 *
 * <p>A graph's figures are means over the examples. Compute any other, such as an AUC, with {@link
 * Worker#total} in a listener. Keras's metrics are exact as they are, because their counts are
 * added up over the workers.
 *
 * <h2>Threading</h2>
 *
 * <p>Every worker sets a trainer up alike and calls {@link #fit}, on the thread that runs its
 * session. Feeds and listeners are called on that thread. To end training from another, call {@link
 * Trainable#requestStop}.
 *
 * <h2>Failures</h2>
 *
 * <p>Choices that cannot work are refused before the first step. So is a validation that would
 * train, and a resumed job that monitors another figure than before. A loss that is NaN ends the
 * job.
 *
 * <p>With checkpoints, SIGTERM or SIGINT makes all workers stop at one step, save, warn, and return
 * {@link Ending#SIGNALLED} with no export. Where an elastic job can spare the worker, only that one
 * does.
 *
 * @param <K> what names an input: an operand of a graph, or a Keras input's name
 */
public final class Trainer<K> {
  /**
   * Loads the examples of a batch, on the thread of {@link Trainer#fit}. What it throws ends the
   * training.
   *
   * <pre>{@code
   * float[] values = {0.5f, 1.5f, 2.5f};
   * Placeholder<TFloat32> input = tf.placeholder(TFloat32.class);
   * Trainer.Feeds<Operand<?>> feeds = batch -> {
   *   int[] examples = batch.indices();
   *   float[] picked = new float[examples.length];
   *   for (int i = 0; i < picked.length; i++) {
   *     picked[i] = values[examples[i]];
   *   }
   *   return Map.of(input, TFloat32.vectorOf(picked));
   * };
   * }</pre>
   *
   * @param <K> what names an input
   */
  @FunctionalInterface
  public interface Feeds<K> {
    /** Returns a new tensor for each input. The trainer closes them. */
    Map<? extends K, ? extends Tensor> load(Sampler.Batch batch) throws IOException;
  }

  /**
   * Is told how training goes, on the thread of {@link #fit}. It may run the session, and call
   * {@link Trainable#requestStop}. What it throws ends the training.
   */
  public interface Listener {
    /** Is called after each run of the training op, with this worker's figures of that batch. */
    default void onBatch(long step, Map<String, Double> figures) throws IOException {}

    /**
     * Is called when the workers take stock, before they save. All have the same figures, and may
     * call {@link Worker#mean(double)} and its like.
     *
     * @param epochs how many are over
     */
    default void onEpoch(int epochs, Map<String, Double> figures) throws IOException {}
  }

  /** Why {@link #fit} has returned. */
  public enum Ending {
    /** All the epochs or steps have been taken. */
    FINISHED,
    /** The monitored figure has ceased to improve, or the program has asked to stop. */
    STOPPED_EARLY,
    /** A signal has cut training short. It has been saved if it can be, and not exported. */
    SIGNALLED
  }

  /** How {@link Trainer#fit} ended, and with what model. It is immutable. */
  public static final class Result {
    private final Ending ending;
    private final long step;
    private final int epochs;
    private final Map<String, Double> figures;

    Result(Ending ending, long step, int epochs, Map<String, Double> figures) {
      this.ending = ending;
      this.step = step;
      this.epochs = epochs;
      this.figures = ImmutableMap.copyOf(figures);
    }

    /** Returns why training ended. */
    public Ending ending() {
      return ending;
    }

    /** Returns the step count of the model that the session holds. */
    public long step() {
      return step;
    }

    /** Returns how many whole epochs that model has had. */
    public int epochs() {
      return epochs;
    }

    /** Returns that model's figures, as far as they were measured in this run. */
    public Map<String, Double> figures() {
      return figures;
    }

    @Override
    public String toString() {
      return "%s at step %d, after %d epochs: %s".formatted(ending, step, epochs, figures);
    }
  }

  record Data<K>(Sampler sampler, Feeds<K> feeds) {}

  final Trainable trainable;
  final Session session;
  final Steps<K> model;
  final List<Listener> listeners = new ArrayList<>();
  @Nullable Data<K> data;
  @Nullable Data<K> validation;
  int epochs = Integer.MAX_VALUE;
  long steps = Long.MAX_VALUE;
  @Nullable Path checkpoints;
  long checkpointEvery = Long.MAX_VALUE;
  @Nullable Monitor monitor;
  int patience = Integer.MAX_VALUE;
  boolean restoresBest;
  Steps.Export export = () -> {};
  boolean quiet;

  private Trainer(Trainable trainable, Session session, Steps<K> model) {
    this.trainable = trainable;
    this.session = session;
    this.model = model;
  }

  /**
   * Trains a graph.
   *
   * @param train the op to run for each batch: what {@code minimize} returned, or a {@link
   *     LocalStep}
   * @param loss the mean over a batch, or a number for each of its examples
   */
  public static Trainer<Operand<?>> of(
      Trainable trainable, Session session, Op train, Operand<?> loss) {
    Training.of(trainable).checkSession(session);
    return new Trainer<>(trainable, session, new GraphSteps(trainable, session, train, loss));
  }

  /** Trains a Keras model, and reports the metrics that it was compiled with. */
  public static Trainer<String> of(KerasModel model) {
    return new Trainer<>(model.trainable(), model.session(), new KerasSteps(model));
  }

  /** Sets the examples to train on. */
  @CanIgnoreReturnValue
  public Trainer<K> data(Sampler sampler, Feeds<K> feeds) {
    data = new Data<>(requireNonNull(sampler, "sampler"), requireNonNull(feeds, "feeds"));
    return this;
  }

  /**
   * Sets the examples to validate on. The workers share them out, and each counts once, also if a
   * worker dies meanwhile. Only the sampler's sizes and seed are used.
   */
  @CanIgnoreReturnValue
  public Trainer<K> validation(Sampler sampler, Feeds<K> feeds) {
    validation = new Data<>(requireNonNull(sampler, "sampler"), requireNonNull(feeds, "feeds"));
    return this;
  }

  /**
   * Has validation report a figure of a graph as {@code val_NAME}. One called {@code loss} stands
   * in for the training loss there, as it must if that changes the model when it is computed.
   *
   * @param figure the mean over a batch, or a number or a boolean for each of its examples
   */
  @CanIgnoreReturnValue
  public Trainer<K> metric(String name, Operand<?> figure) {
    model.addMetric(requireNonNull(name, "name"), requireNonNull(figure, "figure"));
    return this;
  }

  /** Ends training once so many epochs are over, those of earlier runs included. */
  @CanIgnoreReturnValue
  public Trainer<K> epochs(int epochs) {
    checkArgument(epochs >= 1, "epochs is %s, but must be at least 1", epochs);
    this.epochs = epochs;
    return this;
  }

  /** Ends training at a step count, unless the epochs end it first. */
  @CanIgnoreReturnValue
  public Trainer<K> steps(long steps) {
    checkArgument(steps >= 1, "steps is %s, but must be at least 1", steps);
    this.steps = steps;
    return this;
  }

  /**
   * Resumes from the {@link Checkpoints} in a directory, and saves there after each epoch and on
   * SIGTERM or SIGINT. A signal leaves 30 seconds for that, unless {@link Worker#stopOnSignal} has
   * set another limit.
   */
  @CanIgnoreReturnValue
  public Trainer<K> checkpoints(Path directory) {
    checkpoints = requireNonNull(directory, "directory");
    return this;
  }

  /**
   * Resumes from the {@link Checkpoints} in a directory, and saves there at every multiple of a
   * number of steps, at the end, and on SIGTERM or SIGINT. If there is validation or a figure to
   * monitor, it also saves after each epoch, to keep the best model.
   */
  @CanIgnoreReturnValue
  public Trainer<K> checkpoints(Path directory, long everySteps) {
    checkArgument(everySteps >= 1, "everySteps is %s, but must be at least 1", everySteps);
    checkpointEvery = everySteps;
    return checkpoints(directory);
  }

  /**
   * Takes the model with the lowest of a figure for the best, whose checkpoint is kept. With
   * validation the default is {@code val_loss}.
   */
  @CanIgnoreReturnValue
  public Trainer<K> monitorLowest(String figure) {
    monitor = new Monitor(requireNonNull(figure, "figure"), 1);
    return this;
  }

  /** Takes the model with the highest of a figure, such as {@code val_accuracy}, for the best. */
  @CanIgnoreReturnValue
  public Trainer<K> monitorHighest(String figure) {
    monitor = new Monitor(requireNonNull(figure, "figure"), -1);
    return this;
  }

  /** Ends training once so many epochs in a row have brought no better model. */
  @CanIgnoreReturnValue
  public Trainer<K> earlyStopping(int patience) {
    checkArgument(patience >= 1, "patience is %s, but must be at least 1", patience);
    this.patience = patience;
    return this;
  }

  /** Ends with the best model, and not with the last. It is read back from its checkpoint. */
  @CanIgnoreReturnValue
  public Trainer<K> restoreBest() {
    restoresBest = true;
    return this;
  }

  /**
   * Writes the trained model to a directory at the end, as a SavedModel that loads without
   * Flotilla. A graph is exported with the given signatures, which are checked now, and a Keras
   * model with its own.
   *
   * @param signatures at least one for a graph, and none for a Keras model
   * @see SavedModels
   */
  @CanIgnoreReturnValue
  public Trainer<K> export(Path directory, Signature... signatures) {
    export =
        model.export(
            Locations.checked(requireNonNull(directory, "directory")), List.of(signatures));
    return this;
  }

  /**
   * Adds a listener, which hears of every batch and epoch. Listeners are called in the order in
   * which they were added.
   */
  @CanIgnoreReturnValue
  public Trainer<K> listener(Listener listener) {
    listeners.add(requireNonNull(listener, "listener"));
    return this;
  }

  /** Leaves out the progress line, which the lowest rank otherwise prints to standard output. */
  @CanIgnoreReturnValue
  public Trainer<K> quiet() {
    quiet = true;
    return this;
  }

  /**
   * Trains. Unless a signal cuts that short, all workers then hold the same model.
   *
   * @throws IllegalStateException before the first step, if the choices are incomplete or do not go
   *     together; and later if a loss is NaN
   * @throws IOException if examples, a checkpoint or the export cannot be read or written
   */
  @CanIgnoreReturnValue
  public Result fit() throws IOException {
    return new Fit<>(this).run();
  }
}
