package io.flotilla.internal.round;

import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.ValueType;
import java.util.List;
import java.util.function.IntPredicate;

/**
 * The tensors of one exchange op: a step count, a flag, and then some that stand for variables.
 *
 * @param items what the tensors after the first two are
 */
record Cargo(List<Item> items) {
  static final int STEP = 0;
  static final int FLAG = 1;
  static final int HEADER = 2;

  /** What a tensor is called in errors, and how it is added up. */
  record Item(String name, ValueType type) {
    static Item of(Var variable) {
      return new Item(
          variable.name(),
          switch (variable.dataType()) {
            case DT_FLOAT -> ValueType.FLOAT32;
            case DT_DOUBLE -> ValueType.FLOAT64;
            case DT_HALF -> ValueType.FLOAT16;
            case DT_BFLOAT16 -> ValueType.BFLOAT16;
            default -> ValueType.BYTES;
          });
    }
  }

  static Cargo of(List<Var> variables) {
    return new Cargo(variables.stream().map(Item::of).toList());
  }

  static long step(List<HostTensor> tensors) {
    return tensors.get(STEP).in().getLong(0);
  }

  static void answer(List<HostTensor> tensors, long step, boolean flag) {
    tensors.get(STEP).out().putLong(0, step);
    flag(tensors.get(FLAG), flag);
  }

  static void flag(HostTensor tensor, boolean value) {
    tensor.out().put(0, (byte) (value ? 1 : 0));
  }

  /** Returns the items with the picked indices, to be averaged. */
  Payload payload(List<HostTensor> tensors, IntPredicate picked) {
    Payload payload = new Payload();
    for (int i = 0; i < items.size(); i++) {
      if (picked.test(i)) {
        add(payload, items.get(i), tensors.get(HEADER + i));
      }
    }
    return payload;
  }

  /** Returns the step count and the picked items, to be copied. */
  Payload withStep(List<HostTensor> tensors, IntPredicate picked) {
    return add(payload(tensors, picked), new Item("step", ValueType.BYTES), tensors.get(STEP));
  }

  private static Payload add(Payload payload, Item item, HostTensor tensor) {
    for (int segment = 0; segment < tensor.input().size(); segment++) {
      payload.add(
          item.name(), item.type(), tensor.input().get(segment), tensor.output().get(segment));
    }
    return payload;
  }
}
