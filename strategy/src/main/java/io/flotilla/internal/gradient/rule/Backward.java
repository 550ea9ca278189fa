package io.flotilla.internal.gradient.rule;

import com.google.common.collect.Lists;
import io.flotilla.internal.graph.OpFactory;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.proto.AttrValue;

/**
 * What a rule is given: an op, and the gradients by its outputs.
 *
 * @param wanted the index of the input whose gradient the rule is to return
 */
record Backward(
    Terms terms, GraphOperation op, int wanted, Map<Integer, ? extends Operand<?>> byOutput) {
  Term x() {
    return x(0);
  }

  Term x(int input) {
    return terms.of(op.input(input));
  }

  /** Returns the inputs from one index up to another. */
  List<Term> inputs(int from, int to) {
    return IntStream.range(from, to).mapToObj(this::x).toList();
  }

  /** Returns the input whose gradient is wanted. */
  Term own() {
    return x(wanted);
  }

  /** Returns the one of the first two inputs that is not wanted. */
  Term other() {
    return x(1 - wanted);
  }

  Term y() {
    return y(0);
  }

  Term y(int output) {
    return terms.of(op.output(output));
  }

  boolean hasDy(int output) {
    return byOutput.containsKey(output);
  }

  Term dy() {
    return dy(0);
  }

  /** Returns zeros for an output that does not reach the loss. */
  Term dy(int output) {
    Operand<?> dy = byOutput.get(output);
    return dy == null ? y(output).zeros() : terms.of(dy);
  }

  List<Term> everyDy() {
    return IntStream.range(0, op.numOutputs()).mapToObj(this::dy).toList();
  }

  boolean flag(String attribute) {
    return value(attribute).getB();
  }

  int integer(String attribute) {
    return (int) value(attribute).getI();
  }

  List<Long> integers(String attribute) {
    return value(attribute).getList().getIList();
  }

  String text(String attribute) {
    return value(attribute).getS().toStringUtf8();
  }

  boolean has(String attribute) {
    return OpFactory.definition(op.type()).getAttrList().stream()
        .anyMatch(own -> own.getName().equals(attribute));
  }

  /** Returns those attributes of this op that another type of op has too, but for data types. */
  Attribute[] settingsFor(String type) {
    return OpFactory.definition(type).getAttrList().stream()
        .filter(attribute -> !attribute.getType().equals("type") && has(attribute.getName()))
        .map(attribute -> new Attribute(attribute.getName(), value(attribute.getName())))
        .toArray(Attribute[]::new);
  }

  /** Adds an op that has the settings of this one. */
  Term alike(String type, Object... arguments) {
    return terms.op(type, Lists.asList(settingsFor(type), arguments).toArray());
  }

  /** Refuses the gradient unless a condition holds. */
  void require(boolean condition, String reason) {
    if (!condition) {
      throw new NoGradientException(reason);
    }
  }

  private AttrValue value(String attribute) {
    return op.attributes().getAttrValueProto(attribute);
  }
}
