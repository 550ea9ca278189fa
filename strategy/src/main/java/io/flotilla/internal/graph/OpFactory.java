package io.flotilla.internal.graph;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Suppliers;
import com.google.common.collect.Maps;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.regex.Pattern;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.OperationBuilder;
import org.tensorflow.Output;
import org.tensorflow.TensorFlow;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.OpDef;

/** Adds ops of any type to a graph, such as copies of other ops and the nodes of a function. */
public final class OpFactory {
  private static final Supplier<Map<String, OpDef>> DEFINITIONS =
      Suppliers.memoize(
          () -> Maps.uniqueIndex(TensorFlow.registeredOpList().getOpList(), OpDef::getName));

  private static final Pattern NOT_IN_NAMES = Pattern.compile("[/>]|^_|_(?=\\d+$)");

  private final Ops tf;

  /** Adds its ops in the given scope. */
  public OpFactory(Ops tf) {
    this.tf = tf;
  }

  /** Returns the definition of a type of op. */
  public static OpDef definition(String type) {
    return findDefinition(type)
        .orElseThrow(() -> new IllegalArgumentException("TensorFlow has no op " + type));
  }

  /** Returns nothing for a type that is the name of a function. */
  static Optional<OpDef> findDefinition(String type) {
    // An op library may have been loaded since the list was made.
    return Optional.ofNullable(DEFINITIONS.get().get(type))
        .or(() ->
            TensorFlow.registeredOpList().getOpList().stream()
                .filter(op -> op.getName().equals(type))
                .findFirst());
  }

  /** Returns the attributes of an op. */
  public static Map<String, AttrValue> attributesOf(GraphOperation op) {
    Map<String, AttrValue> attributes = new HashMap<>();
    for (OpDef.AttrDef attribute : definition(op.type()).getAttrList()) {
      attributes.put(attribute.getName(), op.attributes().getAttrValueProto(attribute.getName()));
    }
    return attributes;
  }

  /** Returns how many tensors an input or output of an op stands for. */
  public static int lengthOf(OpDef op, OpDef.ArgDef argument, Map<String, AttrValue> attributes) {
    if (!argument.getNumberAttr().isEmpty()) {
      return (int) valueOf(op, argument.getNumberAttr(), attributes).getI();
    }
    return argument.getTypeListAttr().isEmpty()
        ? 1
        : valueOf(op, argument.getTypeListAttr(), attributes).getList().getTypeCount();
  }

  /** Adds an op like another, on the same device, with other inputs. */
  public GraphOperation copy(
      GraphOperation op, List<? extends Operand<?>> inputs, Collection<GraphOperation> after) {
    OperationBuilder builder =
        start(op.type(), op.type(), attributesOf(op), inputs).setDevice(op.device());
    after.forEach(builder::addControlInput);
    return (GraphOperation) builder.build();
  }

  /** Adds an op. Attributes that its type does not have are left out. */
  public GraphOperation add(
      String type, Map<String, AttrValue> attributes, List<? extends Operand<?>> inputs) {
    return (GraphOperation) start(type, type, attributes, inputs).build();
  }

  /** Begins an op whose name is made from a hint, which may be the name of a function's node. */
  public OperationBuilder start(
      String type,
      String hint,
      Map<String, AttrValue> attributes,
      List<? extends Operand<?>> inputs) {
    OpDef op = definition(type);
    // A scope makes a name unique with an underscore and a number, so no hint may end like that.
    String name =
        tf.scope().makeOpName(NOT_IN_NAMES.matcher(hint).replaceAll(".").replaceFirst("^[.]", ""));
    OperationBuilder builder = ((Graph) tf.scope().env()).opBuilder(type, name, tf.scope());
    int next = 0;
    for (OpDef.ArgDef argument : op.getInputArgList()) {
      int length = lengthOf(op, argument, attributes);
      Output<?>[] some =
          inputs.subList(next, next + length).stream()
              .map(Operand::asOutput)
              .toArray(Output<?>[]::new);
      if (argument.getNumberAttr().isEmpty() && argument.getTypeListAttr().isEmpty()) {
        builder.addInput(some[0]);
      } else {
        builder.addInputList(some);
      }
      next += length;
    }
    for (OpDef.AttrDef attribute : op.getAttrList()) {
      if (attributes.containsKey(attribute.getName())) {
        builder.setAttr(attribute.getName(), requireNonNull(attributes.get(attribute.getName())));
      }
    }
    return builder;
  }

  private static AttrValue valueOf(OpDef op, String name, Map<String, AttrValue> attributes) {
    return attributes.getOrDefault(
        name,
        op.getAttrList().stream()
            .filter(attribute -> attribute.getName().equals(name))
            .findFirst()
            .orElseThrow()
            .getDefaultValue());
  }
}
