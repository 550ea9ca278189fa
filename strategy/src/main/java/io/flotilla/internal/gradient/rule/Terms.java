package io.flotilla.internal.gradient.rule;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.OperationBuilder;
import org.tensorflow.Output;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;

/**
 * Adds ops by the name of their type, since TensorFlow-Java has no classes for complex tensors. An
 * op that is asked for twice is added once, so the rules for two inputs share what they both need.
 */
final class Terms {
  private record Request(String type, List<Object> inputs, Map<String, AttrValue> attributes) {}

  private final Ops tf;
  private final String prefix;
  private final Map<Request, Term> ops = new HashMap<>();
  private final Map<Object, Term> constants = new HashMap<>();

  /** Starts each name with a prefix, since a scope of its own would cost a walk of the graph. */
  Terms(Ops tf, String prefix) {
    this.tf = tf;
    this.prefix = prefix;
  }

  Term of(Operand<?> tensor) {
    return new Term(this, tensor.asOutput());
  }

  /**
   * Adds an op, and returns its first output.
   *
   * @param arguments each input, as what {@link #term} takes or a list of that, and any number of
   *     {@link Attribute}s or arrays of them. The later of two attributes with one name counts
   */
  Term op(String type, Object... arguments) {
    List<Object> inputs = new ArrayList<>();
    Map<String, AttrValue> attributes = new LinkedHashMap<>();
    for (Object argument : arguments) {
      if (argument instanceof Attribute one) {
        attributes.put(one.name(), one.value());
      } else if (argument instanceof Attribute[] several) {
        Arrays.stream(several).forEach(one -> attributes.put(one.name(), one.value()));
      } else if (argument instanceof List<?> list) {
        inputs.add(list.stream().map(this::term).toList());
      } else {
        inputs.add(term(argument));
      }
    }
    return ops.computeIfAbsent(new Request(type, inputs, attributes), this::add);
  }

  /** Returns a term as it is, and an {@code int} or an {@code int[]} as a constant. */
  Term term(Object value) {
    if (value instanceof Term term) {
      return term;
    }
    if (value instanceof int[] vector) {
      return constants.computeIfAbsent(
          Arrays.stream(vector).boxed().toList(), unused -> of(tf.constant(vector)));
    }
    return constants.computeIfAbsent(value, unused -> of(tf.constant((int) (Integer) value)));
  }

  /** Returns a scalar constant of any numeric type. */
  Term scalar(double value, DataType type) {
    return switch (type) {
      case DT_INT32 -> term((int) value);
      case DT_FLOAT ->
          constants.computeIfAbsent((float) value, unused -> of(tf.constant((float) value)));
      default -> constants.computeIfAbsent(value, unused -> of(tf.constant(value))).cast(type);
    };
  }

  /** Makes a vector of scalars. */
  Term vector(Object... scalars) {
    return op("Pack", List.of(scalars));
  }

  /** Joins vectors. */
  Term join(Object... vectors) {
    return op("ConcatV2", List.of(vectors), 0);
  }

  private Term add(Request request) {
    OperationBuilder builder =
        ((Graph) tf.scope().env())
            .opBuilder(
                request.type(), tf.scope().makeOpName(prefix + "_" + request.type()), tf.scope());
    for (Object input : request.inputs()) {
      if (input instanceof List<?> list) {
        builder.addInputList(
            list.stream().map(one -> term(one).tensor()).toArray(Output<?>[]::new));
      } else {
        builder.addInput(term(input).tensor());
      }
    }
    request.attributes().forEach(builder::setAttr);
    return of(builder.build().output(0));
  }
}
