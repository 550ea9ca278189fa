package io.flotilla;

import com.google.common.primitives.Floats;
import io.flotilla.internal.graph.Var;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Session;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;

/** A loaded SavedModel, with the batch that every run feeds to it. */
final class Loaded implements AutoCloseable {
  final SavedModelBundle bundle;
  final Graph graph;
  final Session session;
  final Ops tf;
  final Map<String, Tensor> feeds = new HashMap<>();

  Loaded(Path directory) {
    this(directory, "serve");
  }

  Loaded(Path directory, String... tags) {
    bundle = SavedModelBundle.load(directory.toString(), tags);
    graph = bundle.graph();
    session = bundle.session();
    tf = Ops.create(graph);
  }

  Loaded feed(String input, Tensor tensor) {
    feeds.put(input, tensor);
    return this;
  }

  Loaded feedRandom(String input, long seed, long... shape) {
    return feed(input, TFloat32.tensorOf(Randoms.array(new Random(seed), Shape.of(shape))));
  }

  Operand<TFloat32> output(String name) {
    return graph.outputOrThrow(name).expect(TFloat32.class);
  }

  LocalMomentum.Builder optimizer(Worker worker) {
    return LocalMomentum.builder(graph)
        .worker(worker)
        .learningRate(0.05f)
        .momentum(0.5f)
        .strategy(Strategy.periodic(2));
  }

  void steps(Op train, int count) {
    session.initialize();
    for (int i = 0; i < count; i++) {
      Session.Runner runner = session.runner().addTarget(train);
      feeds.forEach(runner::feed);
      runner.run().close();
    }
  }

  /** Returns the values of a variable or of a tensor. */
  List<Float> list(String name) {
    session.initialize();
    Operand<?> operand = graph.outputOrThrow(name);
    Session.Runner runner =
        session.runner().fetch(Var.isVariable(operand.op()) ? Var.of(operand).read(tf) : operand);
    feeds.forEach(runner::feed);
    try (Result result = runner.run()) {
      float[] values = new float[(int) result.get(0).size()];
      ((TFloat32) result.get(0)).copyTo(DataBuffers.of(values, false, false));
      return Floats.asList(values);
    }
  }

  @Override
  public void close() {
    feeds.values().forEach(Tensor::close);
    bundle.close();
  }
}
