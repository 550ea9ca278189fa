package io.flotilla.internal.gradient;

import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.exceptions.TFInvalidArgumentException;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.TensorShapeProto;

/** Writes and reads the values of ops' attributes. */
final class Attributes {
  /** Has TensorFlow run a loop or a branch as part of the graph, which is faster than calls. */
  static final String LOWER = "_lower_using_switch_merge";

  private Attributes() {}

  static AttrValue type(DataType type) {
    return AttrValue.newBuilder().setType(type).build();
  }

  static AttrValue types(List<DataType> types) {
    return AttrValue.newBuilder()
        .setList(AttrValue.ListValue.newBuilder().addAllType(types))
        .build();
  }

  static AttrValue typesOf(List<? extends Operand<?>> tensors) {
    return types(tensors.stream().map(Tensors::typeOf).toList());
  }

  static AttrValue shapes(List<Shape> shapes) {
    AttrValue.ListValue.Builder list = AttrValue.ListValue.newBuilder();
    for (Shape shape : shapes) {
      TensorShapeProto.Builder proto = list.addShapeBuilder().setUnknownRank(shape.isUnknown());
      for (int i = 0; i < shape.numDimensions(); i++) {
        proto.addDimBuilder().setSize(shape.get(i));
      }
    }
    return AttrValue.newBuilder().setList(list).build();
  }

  /** Returns the shapes that Python has noted for the outputs of a node, or for an argument. */
  static List<Shape> notedShapes(Map<String, AttrValue> attributes) {
    return attributes
        .getOrDefault("_output_shapes", AttrValue.getDefaultInstance())
        .getList()
        .getShapeList()
        .stream()
        .map(shape ->
            shape.getUnknownRank()
                ? Shape.unknown()
                : Shape.of(
                    shape.getDimList().stream().mapToLong(TensorShapeProto.Dim::getSize).toArray()))
        .toList();
  }

  /** Returns the attributes that make an {@code If} or a {@code Case} run these functions. */
  static Map<String, AttrValue> branches(String type, List<AttrValue> functions) {
    if (type.endsWith("If")) {
      return Map.of("then_branch", functions.get(0), "else_branch", functions.get(1));
    }
    AttrValue.ListValue.Builder list = AttrValue.ListValue.newBuilder();
    functions.forEach(function -> list.addFunc(function.getFunc()));
    return Map.of("branches", AttrValue.newBuilder().setList(list).build());
  }

  /** Returns the text of an attribute that only some ops of a type have. */
  static Optional<String> text(GraphOperation op, String name) {
    try {
      return Optional.of(op.attributes().getAttrValueProto(name).getS().toStringUtf8());
    } catch (TFInvalidArgumentException absent) {
      return Optional.empty();
    }
  }
}
