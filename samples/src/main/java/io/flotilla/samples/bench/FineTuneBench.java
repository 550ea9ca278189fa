package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import com.google.common.primitives.Longs;
import io.flotilla.LocalMomentum;
import io.flotilla.Worker;
import io.flotilla.samples.launch.Self;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.Writer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.Callable;
import java.util.stream.IntStream;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.SignatureDef;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.family.TType;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/** Holds a step of fine-tuning from a serving signature against the same step in Python. */
@Command(
    name = "fine-tune",
    description = "Measures a step of fine-tuning Keras models, beside the same as a tf.function.")
final class FineTuneBench implements Callable<Integer> {
  private static final float MOMENTUM = 0.9f;
  private static final int CLASSES = 10;
  private static final int WARM_UP = 3;
  private static final int STEPS_IN_A_TURN = 5;

  /** The models that the peer builds. */
  enum Model {
    MOBILENET("MobileNetV2", 1e-5f),
    TRANSFORMER("Transformer", 1e-5f),
    HEAD("Head on a frozen ResNet-50", 1e-5f),
    LSTM("LSTM", 1e-5f),
    /** At the others' rate, a change in the last bit of its input moves its third loss by 3%. */
    RESNET("ResNet-50", 1e-7f);

    final String title;
    final float rate;

    Model(String title, float rate) {
      this.rate = rate;
      this.title = title;
    }
  }

  private record Batch(List<Long> shape, boolean integers) {}

  /** The time of each of some steps, and the loss of the last. */
  private record Steps(List<Double> millis, double loss) {}

  private record Turn(String model, double pythonMs, double javaMs, double minimizeSeconds) {}

  @Option(names = "--python", description = "A Python that has tensorflow and Keras 3.")
  private String python = "python3";

  @Option(names = "--models", split = ",", description = "Some of ${COMPLETION-CANDIDATES}.")
  private List<Model> models = List.of(Model.values());

  @Option(names = "--turns", description = "How often each side takes its five steps.")
  private int turns = 4;

  @Mixin private Results results = new Results();

  @Override
  public Integer call() throws IOException {
    checkArgument(turns >= 1, "It needs at least one of --turns");
    Path directory = Files.createTempDirectory("flotilla-fine-tune");
    try (Peer peer = new Peer(python);
        Worker worker = Worker.builder().join()) {
      System.out.printf(
          "%-28s %11s %11s %6s %12s %14s%n",
          "", "Python, ms", "Java, ms", "ratio", "minimize, s", "losses differ");
      for (Model model : models) {
        measure(model, peer, worker, Files.createDirectories(directory.resolve(model.name())));
      }
    } finally {
      MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
    }
    return 0;
  }

  /** The two take turns, so that a change in the machine's speed meets both. */
  private void measure(Model model, Peer peer, Worker worker, Path directory) throws IOException {
    Batch batch =
        peer.ask(
            "export " + model.name().toLowerCase(Locale.ROOT) + " " + model.rate + " " + directory,
            Batch.class);
    try (SavedModelBundle bundle =
            SavedModelBundle.load(directory.resolve("model").toString(), "serve");
        Tensor input = read(directory.resolve("batch"), batch)) {
      Tuning tuning = new Tuning(bundle, worker, input, model.rate);
      Steps theirs = peer.ask("steps " + WARM_UP, Steps.class);
      double difference = Math.abs(tuning.time(WARM_UP).loss / theirs.loss - 1);
      checkState(
          difference < 0.002,
          "After %s steps of %s the losses differ by %s",
          WARM_UP,
          model.title,
          difference);
      List<Double> inPython = new ArrayList<>();
      List<Double> inJava = new ArrayList<>();
      for (int turn = 0; turn < turns; turn++) {
        List<Double> peers = peer.ask("steps " + STEPS_IN_A_TURN, Steps.class).millis;
        List<Double> ours = tuning.time(STEPS_IN_A_TURN).millis;
        inPython.addAll(peers);
        inJava.addAll(ours);
        results.add(
            new Turn(
                model.title, Figures.median(peers), Figures.median(ours), tuning.minimizeSeconds));
      }
      double pythonMs = Figures.median(inPython);
      double javaMs = Figures.median(inJava);
      System.out.printf(
          "%-28s %11.1f %11.1f %6.2f %12.2f %14.0e%n",
          model.title, pythonMs, javaMs, javaMs / pythonMs, tuning.minimizeSeconds, difference);
    }
  }

  private static Tensor read(Path file, Batch batch) throws IOException {
    Class<? extends TType> type = batch.integers ? TInt32.class : TFloat32.class;
    return Tensor.of(
        type, Shape.of(Longs.toArray(batch.shape)), DataBuffers.of(Files.readAllBytes(file)));
  }

  /** A loaded model with its training op. */
  private static final class Tuning {
    private final SavedModelBundle bundle;
    private final Tensor batch;
    private final String input;
    private final Operand<TFloat32> loss;
    private final Op train;
    final double minimizeSeconds;

    Tuning(SavedModelBundle bundle, Worker worker, Tensor batch, float rate) {
      this.bundle = bundle;
      this.batch = batch;
      SignatureDef signature = bundle.metaGraphDef().getSignatureDefOrThrow("serving_default");
      input = signature.getInputsOrThrow("x").getName();
      String output = signature.getOutputsOrThrow("output_0").getName();
      Ops tf = Ops.create(bundle.graph());
      Operand<TFloat32> logits = bundle.graph().outputOrThrow(output).expect(TFloat32.class);
      int[] labels = IntStream.range(0, (int) batch.shape().get(0)).map(i -> i % CLASSES).toArray();
      loss =
          tf.math.mean(
              tf.nn.sparseSoftmaxCrossEntropyWithLogits(logits, tf.constant(labels)).loss(),
              tf.constant(0));
      LocalMomentum optimizer =
          LocalMomentum.builder(bundle.graph())
              .worker(worker)
              .learningRate(rate)
              .momentum(MOMENTUM)
              .build();
      long start = System.nanoTime();
      train = optimizer.minimize(loss);
      minimizeSeconds = (System.nanoTime() - start) / 1e9;
      bundle.session().initialize();
    }

    Steps time(int count) {
      List<Double> millis = new ArrayList<>();
      double last = Double.NaN;
      for (int i = 0; i < count; i++) {
        long start = System.nanoTime();
        try (Result result =
            bundle.session().runner().feed(input, batch).fetch(loss).addTarget(train).run()) {
          last = ((TFloat32) result.get(0)).getFloat();
        }
        millis.add((System.nanoTime() - start) / 1e6);
      }
      return new Steps(millis, last);
    }
  }

  /** The Python process, which is idle between its answers. */
  private static final class Peer implements AutoCloseable {
    private final Process process;
    private final Writer commands;
    private final BufferedReader answers;

    Peer(String python) throws IOException {
      process =
          new ProcessBuilder(python, "-c", Testbed.source("keras_fine_tune.py"), "" + MOMENTUM)
              .redirectError(ProcessBuilder.Redirect.INHERIT)
              .start();
      commands = process.outputWriter(UTF_8);
      answers = process.inputReader(UTF_8);
    }

    <T> T ask(String command, Class<T> type) throws IOException {
      commands.write(command + "\n");
      commands.flush();
      String answer = answers.readLine();
      if (answer == null) {
        throw new IOException(
            "Python has ended. Give --python one that has tensorflow and Keras 3");
      }
      return Self.json().fromJson(answer, type);
    }

    @Override
    public void close() {
      process.destroy();
    }
  }
}
