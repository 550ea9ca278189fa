package io.flotilla;

import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.stream.Stream;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.RunOptions;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.family.TType;

/**
 * Variables of both kinds and of several shapes on one device, each pulled to a worker's target.
 */
final class ManyVariables {
  private static final List<Shape> SHAPES =
      List.of(Shape.of(2048), Shape.of(2, 3), Shape.scalar(), Shape.of(4, 3), Shape.of(5));

  final List<Var> variables = new ArrayList<>();
  private final List<GradAndVar<? extends TType>> gradients = new ArrayList<>();
  private final Jobs.Bench bench;

  /** The gradients are given, because TensorFlow does not place those that it derives. */
  ManyVariables(Jobs.Bench bench, Ops tf, int count) {
    this.bench = bench;
    Random targets = new Random(bench.rank);
    for (int i = 0; i < count; i++) {
      Shape shape = i % 6 == 5 ? Shape.of(2, i) : SHAPES.get(i % 6);
      Var variable = Var.zeros(tf, "v" + i, DataType.DT_FLOAT, shape, i % 2 == 1);
      Operand<TType> target = Var.untyped(Randoms.constant(tf, targets, shape));
      variables.add(variable);
      gradients.add(
          new GradAndVar<>(tf.math.sub(variable.read(tf), target).asOutput(), variable.handle()));
    }
  }

  Op train(Optimizer optimizer) {
    return optimizer.applyGradients(gradients, "train");
  }

  float[] values() {
    Session.Runner runner = bench.session().runner();
    variables.forEach(variable -> runner.fetch(variable.read(bench.tf)));
    float[] all = new float[variables.stream().mapToInt(v -> (int) v.shape().size()).sum()];
    try (Result result = runner.run()) {
      for (int i = 0, at = 0; i < variables.size(); at += (int) result.get(i++).size()) {
        ((TFloat32) result.get(i)).copyTo(DataBuffers.of(all, false, false).offset(at));
      }
    }
    return all;
  }

  /** Takes a step, and returns the nodes of its graph as TensorFlow has placed and cut it. */
  static Stream<NodeDef> nodesOfAStep(Session session, Op train) {
    return session
        .runner()
        .addTarget(train)
        .setOptions(RunOptions.newBuilder().setOutputPartitionGraphs(true).build())
        .runAndFetchMetadata()
        .getMetadata()
        .orElseThrow()
        .getPartitionGraphsList()
        .stream()
        .flatMap(graph -> graph.getNodeList().stream());
  }

  static long transfersOfAStep(Session session, Op train) {
    return nodesOfAStep(session, train).filter(node -> node.getOp().endsWith("Send")).count();
  }

  static Stream<Strategy> strategies() {
    Strategy periodic = Strategy.periodic(3);
    return Stream.of(
        periodic,
        periodic.withMomentumRule(Strategy.MomentumRule.CLEAR).withWarmUp(2),
        periodic.withBfloat16(),
        periodic.withOuterMomentum(0.7f, 0.5f, true),
        periodic.withOverlap(1),
        periodic.withQuantization(8),
        Strategy.periodic(6).withStreaming(2),
        Strategy.periodic(6).withHierarchy(3),
        Strategy.periodic(4)
            .withStreaming(2)
            .withQuantization(8)
            .withOuterMomentum(0.7f, 0.5f, true),
        Strategy.adaptive(0.1, 3, 3),
        Strategy.gossip(Topology.complete(), 3));
  }
}
