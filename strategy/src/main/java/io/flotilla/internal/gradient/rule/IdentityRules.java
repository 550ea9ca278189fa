package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

/** The ops that pass a gradient on as it is, and those that pass none on. */
final class IdentityRules {
  private IdentityRules() {}

  static void enter(RuleTable table) {
    table.of("Identity", "RefIdentity", "ReadVariableOp", "Snapshot", "DeepCopy").by(Backward::dy);
    table.of("EnsureShape", "PlaceholderWithDefault", "GuaranteeConst").by(Backward::dy);
    table
        .of("IdentityN")
        .fromEveryOutput()
        .byAnyInput(b -> b.hasDy(b.wanted()) ? b.dy(b.wanted()) : null);
    table
        .of("CheckNumerics", "CheckNumericsV2")
        .by(b ->
            b.dy().op(b.op().type(), attr("message", "The gradient at: " + b.text("message"))));
    table.of("Cast").by(b -> b.dy().cast(b.x().type()));
    table.of("AddN", "AccumulateNV2").byAnyInput(Backward::dy);

    table.of("StopGradient", "PreventGradient", "Assign", "AssignAdd", "AssignSub").stops();
    // These take only a shape from their input, or are flat wherever they are continuous.
    table.of("ZerosLike", "OnesLike", "Floor", "Ceil", "Round", "Rint").stops();
    table.of("FloorDiv", "TruncateDiv").stops();
    // TensorFlow defines these as not differentiable, in every language.
    table.of("StackPush", "GetSessionHandleV2", "NonMaxSuppressionV5", "EditDistance").stops();
    table.of("QueueDequeue", "QueueDequeueMany", "QueueDequeueUpTo").stops();
  }
}
