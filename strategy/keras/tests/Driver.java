import com.google.common.base.Throwables;
import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.flotilla.Checkpoints;
import io.flotilla.KerasModel;
import io.flotilla.LocalMomentum;
import io.flotilla.LocalStep;
import io.flotilla.Sampler;
import io.flotilla.SavedModels;
import io.flotilla.Strategy;
import io.flotilla.Trainer;
import io.flotilla.Worker;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.stream.IntStream;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TString;

/** The Java half of the tests. It reads a job from each line of JSON, and answers with a line. */
final class Driver {
  private static final Gson JSON = new GsonBuilder().serializeSpecialFloatingPointValues().create();

  private final JsonObject job;
  private final Path directory;

  private Driver(JsonObject job) {
    this.job = job;
    directory = Path.of(job.get("directory").getAsString());
  }

  public static void main(String[] arguments) throws IOException {
    BufferedReader jobs =
        new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line = jobs.readLine(); line != null; line = jobs.readLine()) {
      Map<String, Object> answer;
      try {
        answer = Map.of("result", new Driver(JsonParser.parseString(line).getAsJsonObject()).run());
      } catch (Exception e) {
        answer = Map.of("failure", Throwables.getStackTraceAsString(e));
      }
      System.out.println(JSON.toJson(answer));
    }
  }

  /** Returns what each worker has found. */
  private List<Object> run() throws Exception {
    int size = job.has("workers") ? job.get("workers").getAsInt() : 1;
    String rendezvous;
    try (ServerSocket free = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      rendezvous = "localhost:" + free.getLocalPort();
    }
    List<Callable<Object>> workers = new ArrayList<>();
    for (int rank = 0; rank < size; rank++) {
      Worker.Builder builder =
          Worker.builder().rank(rank).size(size).rendezvous(rendezvous).transport("memory");
      workers.add(() -> work(builder));
    }
    ExecutorService threads = Executors.newFixedThreadPool(size);
    try {
      List<Object> found = new ArrayList<>();
      for (Future<Object> each : threads.invokeAll(workers)) {
        found.add(each.get());
      }
      return found;
    } finally {
      threads.shutdown();
    }
  }

  private Object work(Worker.Builder builder) throws IOException {
    try (Worker worker = builder.join()) {
      return switch (job.get("job").getAsString()) {
        case "fine_tune" -> fineTune(worker);
        case "keras_model" -> trainKerasModel(worker);
        case "fit" -> fit(worker);
        case "local_step" -> trainLocalStep(worker);
        default -> throw new IllegalArgumentException("There is no job " + job.get("job"));
      };
    }
  }

  /** Pulls a serving signature's output towards a target, and saves the model in every way. */
  private Object fineTune(Worker worker) throws IOException {
    Path original = directory.resolve(job.get("model").getAsString());
    Map<String, Tensor> inputs = batch(job.get("inputs"));
    try (SavedModelBundle model = SavedModelBundle.load(original.toString())) {
      Signature serving = model.function(Signature.DEFAULT_KEY).signature();
      String name = serving.getOutputs().values().iterator().next().name;
      Operand<TFloat32> output = model.graph().outputOrThrow(name).expect(TFloat32.class);
      Ops tf = Ops.create(model.graph());
      Operand<TFloat32> target = tf.constantOf((TFloat32) tensor(job.get("target")));
      LocalMomentum optimizer =
          LocalMomentum.builder(model.graph())
              .worker(worker)
              .strategy(Strategy.periodic(2))
              .learningRate(job.get("rate").getAsFloat())
              .momentum(job.get("momentum").getAsFloat())
              .nesterov(false)
              .build();
      Op train = optimizer.minimize(tf.nn.l2Loss(tf.math.sub(output, target)));
      Session session = model.session();
      session.initialize();
      Checkpoints checkpoints = new Checkpoints(optimizer, Path.of(original + "-checkpoints"));
      for (int step = 0; step < job.get("steps").getAsInt(); step++) {
        fed(session, serving, inputs).addTarget(train).run().close();
      }
      checkpoints.save(session);
      // Restoring must undo this step.
      fed(session, serving, inputs).addTarget(train).run().close();
      checkpoints.restore(session);
      SavedModels.copyWithWeights(optimizer, session, original, Path.of(original + "-copy"));
      SavedModels.export(optimizer, session, Path.of(original + "-export"), serving);
      if (worker.rank() > 0) {
        return outputs(model.call(inputs));
      }
    }
    try (SavedModelBundle exported = SavedModelBundle.load(original + "-export")) {
      return outputs(exported.call(inputs));
    }
  }

  private Object trainKerasModel(Worker worker) throws IOException {
    try (KerasModel model =
        KerasModel.builder(directory.resolve("model")).worker(worker).strategy(strategy()).load()) {
      Checkpoints checkpoints =
          new Checkpoints(model.trainable(), directory.resolve("checkpoints"));
      if (job.has("resume")) {
        checkpoints.restore(model.session()).orElseThrow();
      }
      List<Map<String, Tensor>> batches = batchesOf(worker);
      List<Map<String, Double>> logs = new ArrayList<>();
      long sent = 0;
      for (int step = (int) model.trainable().step(model.session());
          step < batches.size();
          step++) {
        long before = worker.snapshot().bytesSent();
        logs.add(model.train(batches.get(step)));
        sent = worker.snapshot().bytesSent() - before;
        if (job.has("checkpoint_at") && job.get("checkpoint_at").getAsInt() == step + 1) {
          checkpoints.save(model.session());
        }
      }
      model.save(directory.resolve("trained"));
      return Map.of(
          "logs",
          logs,
          "sent",
          sent,
          "evaluated",
          model.evaluate(batches),
          "predicted",
          outputs(model.predict(batches.get(0))));
    }
  }

  /** Trains and validates on the rows of {@code x} and {@code y}, in their order. */
  private Object fit(Worker worker) throws IOException {
    Map<String, Tensor> rows = batch(job.get("rows"));
    int count = (int) rows.get("y").shape().get(0);
    Sampler sampler =
        Sampler.of(count, job.get("batch_size").getAsInt())
            .withOrder(epoch -> IntStream.range(0, count).toArray());
    Trainer.Feeds<String> feeds =
        batch ->
            Map.of(
                "x", select((TFloat32) rows.get("x"), batch.indices()),
                "y", select((TFloat32) rows.get("y"), batch.indices()));
    try (KerasModel model = KerasModel.builder(directory.resolve("model")).worker(worker).load()) {
      return Trainer.of(model)
          .data(sampler, feeds)
          .validation(sampler, feeds)
          .epochs(job.get("epochs").getAsInt())
          .export(directory.resolve("trained"))
          .quiet()
          .fit()
          .figures();
    }
  }

  private static Tensor select(TFloat32 matrix, int[] rows) {
    TFloat32 selected = TFloat32.tensorOf(Shape.of(rows.length, matrix.shape().get(1)));
    IntStream.range(0, rows.length).forEach(i -> selected.set(matrix.get(rows[i]), i));
    return selected;
  }

  /** Runs the signature {@code train} with no help from a manifest. */
  private Object trainLocalStep(Worker worker) throws IOException {
    Path original = directory.resolve("model");
    try (SavedModelBundle model = SavedModelBundle.load(original.toString())) {
      Signature signature = model.function("train").signature();
      Operand<?> loss = model.graph().outputOrThrow(signature.getOutputs().get("loss").name);
      LocalStep train =
          LocalStep.builder(model.graph(), loss).worker(worker).strategy(strategy()).build();
      Session session = model.session();
      session.initialize();
      List<Map<String, Float>> logs = new ArrayList<>();
      long sent = 0;
      for (Map<String, Tensor> batch : batchesOf(worker)) {
        long before = worker.snapshot().bytesSent();
        try (Result result = fed(session, signature, batch).fetch(loss).addTarget(train).run()) {
          logs.add(Map.of("loss", ((TFloat32) result.get(0)).getFloat()));
        }
        sent = worker.snapshot().bytesSent() - before;
      }
      SavedModels.copyWithWeights(train, session, original, directory.resolve("trained"));
      Signature serving = model.function(Signature.DEFAULT_KEY).signature();
      SavedModels.export(train, session, directory.resolve("served"), serving);
      return Map.of("logs", logs, "sent", sent);
    }
  }

  private Strategy strategy() {
    return Strategy.periodic(job.get("interval").getAsInt())
        .withMomentumRule(Strategy.MomentumRule.valueOf(job.get("rule").getAsString()));
  }

  private List<Map<String, Tensor>> batchesOf(Worker worker) {
    return job.getAsJsonArray("batches").get(worker.rank()).getAsJsonArray().asList().stream()
        .map(Driver::batch)
        .toList();
  }

  private static Session.Runner fed(
      Session session, Signature signature, Map<String, Tensor> batch) {
    Session.Runner runner = session.runner();
    signature.getInputs().forEach((name, input) -> runner.feed(input.name, batch.get(name)));
    return runner;
  }

  private static Map<String, Tensor> batch(JsonElement tensors) {
    Map<String, Tensor> batch = new HashMap<>();
    tensors.getAsJsonObject().asMap().forEach((name, each) -> batch.put(name, tensor(each)));
    return batch;
  }

  private static Tensor tensor(JsonElement encoded) {
    JsonObject fields = encoded.getAsJsonObject();
    Shape shape = Shape.of(JSON.fromJson(fields.get("shape"), long[].class));
    JsonElement values = fields.get("values");
    return switch (fields.get("type").getAsString()) {
      case "float32" ->
          TFloat32.tensorOf(shape, DataBuffers.of(JSON.fromJson(values, float[].class)));
      case "int32" -> TInt32.tensorOf(shape, DataBuffers.of(JSON.fromJson(values, int[].class)));
      case "int64" -> TInt64.tensorOf(shape, DataBuffers.of(JSON.fromJson(values, long[].class)));
      case "string" ->
          TString.tensorOf(shape, DataBuffers.ofObjects(JSON.fromJson(values, String[].class)));
      default -> throw new IllegalArgumentException("There is no type " + fields.get("type"));
    };
  }

  private static Map<String, float[]> outputs(Result result) {
    try (result) {
      Map<String, float[]> outputs = new HashMap<>();
      for (Map.Entry<String, Tensor> output : result) {
        float[] values = new float[(int) output.getValue().size()];
        ((TFloat32) output.getValue()).copyTo(DataBuffers.of(values, false, false));
        outputs.put(output.getKey(), values);
      }
      return outputs;
    }
  }
}
