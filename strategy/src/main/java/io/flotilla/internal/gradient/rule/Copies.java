package io.flotilla.internal.gradient.rule;

import io.flotilla.internal.graph.OpFactory;
import java.util.ArrayList;
import java.util.List;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.OpDef;

/**
 * The gradient of any op that only copies elements from its inputs to an output. The op is run once
 * more on the numbers of an input's elements, which shows where each of them went.
 */
final class Copies {
  private Copies() {}

  static Term gradient(Backward b, int output) {
    DataType values = b.own().type();
    List<Object> arguments = new ArrayList<>();
    int next = 0;
    for (OpDef.ArgDef argument : OpFactory.definition(b.op().type()).getInputArgList()) {
      if (argument.getNumberAttr().isEmpty()) {
        Term x = b.x(next);
        if (next == b.wanted()) {
          arguments.add(x.places().add(1).cast(DataType.DT_DOUBLE));
        } else {
          arguments.add(x.type() == values ? x.shape().op("Fill", zero(b)) : x);
        }
        next++;
      } else {
        int count = b.integer(argument.getNumberAttr());
        arguments.add(b.inputs(next, next + count));
        next += count;
      }
    }
    Term sources = b.alike(b.op().type(), arguments.toArray()).output(output).int64().sub(1);
    return b.dy(output).scatter(sources, b.own().size()).shapedLike(b.own());
  }

  private static Term zero(Backward b) {
    return b.terms().scalar(0, DataType.DT_DOUBLE);
  }
}
