package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.ElementType;

/** The type of the values in a buffer. */
public enum ValueType {
  FLOAT32(ElementType.FLOAT32),
  FLOAT64(ElementType.FLOAT64),
  /** These are summed in float32. */
  FLOAT16(ElementType.FLOAT16),
  /** These are summed in float32. */
  BFLOAT16(ElementType.BFLOAT16),
  /** These are bfloat16 whose partial sums are rounded too, which halves the bytes sent. */
  BFLOAT16_ON_WIRE(ElementType.BFLOAT16_ON_WIRE),
  /** These can be broadcast, but not averaged. */
  BYTES(ElementType.BYTES);

  final ElementType element;

  ValueType(ElementType element) {
    this.element = element;
  }
}
