package io.flotilla.internal.gradient.rule;

/** Biases, activations, and the losses that are fused with a softmax. */
final class ActivationRules {
  private ActivationRules() {}

  static void enter(RuleTable table) {
    table.of("BiasAdd", "BiasAddV1").by(Backward::dy, b -> b.alike("BiasAddGrad", b.dy()));
    // These read the output, so that Grappler can fuse the activation with the op before it.
    table.of("Relu", "Relu6", "Elu", "Selu").by(b -> b.dy().op(b.op().type() + "Grad", b.y()));
    table
        .of("LeakyRelu", "Softplus", "Softsign")
        .by(b -> b.alike(b.op().type() + "Grad", b.dy(), b.x()));
    table
        .of("LeakyReluGrad")
        .by(b -> b.alike("LeakyReluGrad", b.dy(), b.x(1)), b -> b.x(1).zeros());
    table.of("Softmax").by(b -> throughSoftmax(b.y(), b.dy()));
    table.of("LogSoftmax").by(b -> b.dy().sub(b.dy().sumKeeping(-1).mul(b.y().exp())));

    // The second output of each of these losses is its gradient, for each example.
    table
        .of("SoftmaxCrossEntropyWithLogits")
        .fromEveryOutput()
        .byAnyInput(b -> Broadcasting.undo(crossEntropy(b), b.own(), b.other()));
    table.of("SparseSoftmaxCrossEntropyWithLogits").fromEveryOutput().by(ActivationRules::byLogits);
    table.of("CTCLoss").by(b -> b.dy().expand(-1).mul(b.y(1)));
  }

  private static Term throughSoftmax(Term softmax, Term dy) {
    return dy.sub(dy.mul(softmax).sumKeeping(-1)).mul(softmax);
  }

  private static Term crossEntropy(Backward b) {
    if (b.wanted() == 0) {
      return byLogits(b);
    }
    Term byLoss = b.dy().expand(-1).mul(b.x().op("LogSoftmax"));
    return (b.hasDy(1) ? byLoss.add(b.dy(1)) : byLoss).neg();
  }

  private static Term byLogits(Backward b) {
    Term byLoss = b.dy().expand(-1).mul(b.y(1));
    return b.hasDy(1) ? byLoss.add(throughSoftmax(b.x().op("Softmax"), b.dy(1))) : byLoss;
  }
}
