package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.Maps;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.keras.Endpoint;
import io.flotilla.internal.keras.Manifest;
import io.flotilla.internal.storage.LocalCopy;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.tensorflow.GraphOperation;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.exceptions.TensorFlowException;

/**
 * A compiled Keras model that {@code flotilla_keras.export} has written in Python. It trains by
 * Keras's own step, with its optimizer, metrics, dropout and batch normalization, and the workers
 * average as under a {@link LocalStep}.
 *
 * <pre>{@code
 * try (KerasModel model = KerasModel.load(Path.of("model"))) {
 *   double loss = model.train(Map.of("pixels", x, "y", y)).get("loss");
 *   model.save(Path.of("trained"));
 * }
 * }</pre>
 *
 * <p>{@link Trainer#of(KerasModel)} runs the whole loop. Workers draw different dropout masks, and
 * a checkpoint resumes them. Callbacks stay in Python. So does {@code
 * optimizer.finalize_variable_values}, with which Keras's {@code fit} ends under {@code use_ema}.
 *
 * <h2>Batches</h2>
 *
 * <p>A batch maps the names of the model's inputs to tensors, which stay the caller's to close. The
 * labels are {@code y}, or {@code y_NAME} if the model has several outputs. Unless the export was
 * told otherwise, they are float32 in the output's shape, or int32 without its last axis for a
 * sparse loss.
 *
 * <h2>The export</h2>
 *
 * <p>It is a SavedModel with the signatures {@code train}, {@code evaluate}, {@code evaluate_more}
 * and {@code serving_default}. Its file {@code assets.extra/flotilla.json} gives each variable's
 * {@link Role}.
 *
 * <h2>Threading and failures</h2>
 *
 * <p>Only one thread at a time may train or evaluate. A batch with other names, types or shapes
 * than the model's is refused with an {@link IllegalArgumentException}, before anything runs. A
 * round that fails throws a {@link TensorFlowException} from {@link #train}, which names the rank
 * and the cause.
 */
public final class KerasModel implements AutoCloseable {
  private final Path directory;
  private final LocalCopy files;
  private final SavedModelBundle bundle;
  private final Endpoint training;
  private final Endpoint serving;
  private final LocalStep step;
  private final List<Var> metricVariables;

  private KerasModel(
      Builder builder,
      Worker worker,
      LocalCopy files,
      SavedModelBundle bundle,
      Map<String, Role> roles) {
    directory = builder.directory;
    this.files = files;
    this.bundle = bundle;
    training = new Endpoint(bundle, "train");
    serving = new Endpoint(bundle, Signature.DEFAULT_KEY);
    LocalStep.Builder distributed =
        LocalStep.builder(bundle.graph(), training.call()).worker(worker);
    if (builder.strategy != null) {
      distributed.strategy(builder.strategy);
    }
    Map<String, Role> all = new LinkedHashMap<>(roles);
    all.putAll(builder.roles);
    all.forEach((name, role) -> {
      GraphOperation variable = bundle.graph().operation(name);
      checkArgument(variable != null, "The model in %s has no variable '%s'", directory, name);
      distributed.role(role, variable.output(0));
    });
    step = distributed.build();
    metricVariables =
        Maps.filterValues(roles, Role.METRIC::equals).keySet().stream()
            .map(name -> new Var(bundle.graph().operationOrThrow(name)))
            .toList();
    bundle.session().initialize();
  }

  /**
   * Loads an export, with {@link Worker#join()} and {@code Strategy.periodic(8)}.
   *
   * @throws IllegalArgumentException if the directory is not such an export
   */
  public static KerasModel load(Path directory) throws IOException {
    return builder(directory).load();
  }

  /**
   * Returns a builder for the export in a directory, which takes a worker, a strategy and roles.
   */
  public static Builder builder(Path directory) {
    return new Builder(requireNonNull(directory, "directory"));
  }

  /**
   * Takes one step, and then a round if one is due.
   *
   * @return the {@code loss} and the metrics of this batch alone, by the names that Keras logs
   */
  @CanIgnoreReturnValue
  public Map<String, Double> train(Map<String, ? extends Tensor> batch) {
    return training.figures(batch, step);
  }

  /** Returns the loss and the metrics of this worker's model on a batch. */
  public Map<String, Double> evaluate(Map<String, ? extends Tensor> batch) {
    return new Endpoint(bundle, "evaluate").figures(batch);
  }

  /**
   * Returns the loss and the metrics of this worker's model over some batches, as Keras's {@code
   * evaluate} does. It is done with each batch before it asks for the next.
   */
  public Map<String, Double> evaluate(Iterable<? extends Map<String, ? extends Tensor>> batches) {
    Iterator<? extends Map<String, ? extends Tensor>> rest = batches.iterator();
    checkArgument(rest.hasNext(), "There is no batch to evaluate");
    Map<String, Double> figures = evaluate(rest.next());
    while (rest.hasNext()) {
      figures = evaluateMore(rest.next());
    }
    return figures;
  }

  /** Returns the model's outputs by name, which the caller must close. Labels are ignored. */
  public Result predict(Map<String, ? extends Tensor> batch) {
    return serving.run(
        Maps.filterKeys(
            batch,
            name -> serving.inputNames().contains(name) || !training.inputNames().contains(name)));
  }

  /**
   * Averages the workers' models, and has the lowest rank write a copy of the export with the
   * trained values. This class, {@code flotilla_keras.load_weights} and {@code tf.saved_model.load}
   * all read it. Every worker must call it, and waits until the copy is written. The export must
   * still be where it was loaded from.
   *
   * @return whether this worker wrote it
   * @throws IOException if the copy cannot be written
   */
  @CanIgnoreReturnValue
  public boolean save(Path copy) throws IOException {
    return SavedModels.copyWithWeights(step, session(), directory, copy);
  }

  /** Returns its training step, for {@link Checkpoints}, the step count and synchronizing. */
  public Trainable trainable() {
    return step;
  }

  /**
   * Returns the session that holds the model's variables, to pass wherever {@link #trainable} is
   * used.
   */
  public Session session() {
    return bundle.session();
  }

  /** Frees the graph and the session. The worker stays open. */
  @Override
  public void close() {
    bundle.close();
    files.close();
  }

  /** Adds a batch to what the metrics have seen, and returns their figures. */
  Map<String, Double> evaluateMore(Map<String, ? extends Tensor> batch) {
    return new Endpoint(bundle, "evaluate_more").figures(batch);
  }

  /** Returns the variables in which Keras's metrics add up what they have seen. */
  List<Var> metricVariables() {
    return metricVariables;
  }

  /** Returns the names of the outputs of a signature. */
  Set<String> figuresOf(String signature) {
    return new Endpoint(bundle, signature).outputNames();
  }

  /** Collects the choices for a {@link KerasModel}. A builder is for one thread. */
  public static final class Builder {
    private final Path directory;
    private final Map<String, Role> roles = new LinkedHashMap<>();
    private @Nullable Worker worker;
    private @Nullable Strategy strategy;

    private Builder(Path directory) {
      this.directory = directory;
    }

    /** Sets the worker. The default is {@link Worker#join()}. */
    public Builder worker(Worker worker) {
      this.worker = requireNonNull(worker, "worker");
      return this;
    }

    /** Sets when and with whom to average. The default is {@code Strategy.periodic(8)}. */
    public Builder strategy(Strategy strategy) {
      this.strategy = requireNonNull(strategy, "strategy");
      return this;
    }

    /** Overrules the role of variables, by the names that {@link Trainable#roles} lists. */
    public Builder role(Role role, String... variables) {
      requireNonNull(role, "role");
      List.of(variables).forEach(name -> roles.put(name, role));
      return this;
    }

    /**
     * Loads the model, joining the job first if no worker was given.
     *
     * @throws IllegalArgumentException if the directory is not such an export
     */
    public KerasModel load() throws IOException {
      // The model may read its assets for as long as it is open.
      LocalCopy files = LocalCopy.of(directory);
      try {
        return loadFrom(files);
      } catch (IOException | RuntimeException e) {
        files.close();
        throw e;
      }
    }

    private KerasModel loadFrom(LocalCopy files) throws IOException {
      Map<String, Role> stated = Manifest.rolesIn(files.path());
      Worker joined = worker == null ? Worker.join() : worker;
      SavedModelBundle bundle;
      try {
        bundle =
            SavedModelBundle.loader(files.path().toString())
                .withConfigProto(Devices.sessionConfig(joined))
                .load();
      } catch (TensorFlowException e) {
        throw new IOException(
            "The export in " + directory + " does not load: " + e.getMessage(), e);
      }
      try {
        return new KerasModel(this, joined, files, bundle, stated);
      } catch (RuntimeException e) {
        bundle.close();
        throw e;
      }
    }
  }
}
