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
  /** These are float32 that an all-reduce rounds. Each buffer needs a {@link #ROUNDING_ERROR}. */
  FLOAT32_IN_8_BITS(ElementType.FLOAT32),
  /** These are rounded further. */
  FLOAT32_IN_4_BITS(ElementType.FLOAT32),
  /** These are never sent. They are what rounding has lost, in the order of the rounded buffers. */
  ROUNDING_ERROR(ElementType.FLOAT32),
  /** These can be broadcast, but not averaged. */
  BYTES(ElementType.BYTES);

  final ElementType element;

  ValueType(ElementType element) {
    this.element = element;
  }
}
