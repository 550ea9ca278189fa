package io.flotilla.transport.internal.control;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.membership.Fault;
import io.flotilla.transport.internal.membership.Member;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** Reads what a {@link FieldWriter} has written. Malformed bytes cause a runtime exception. */
final class FieldReader {
  private final ByteBuffer in;

  FieldReader(byte[] bytes, int length) {
    in = ByteBuffer.wrap(bytes, 0, length);
  }

  long number() {
    long value = 0;
    byte next = -1;
    for (int shift = 0; next < 0; shift += 7) {
      next = in.get();
      value |= (next & 0x7fL) << shift;
    }
    return value;
  }

  int integer() {
    return Math.toIntExact(number());
  }

  boolean flag() {
    return number() != 0;
  }

  /** Reads the length of a list. Each element takes a byte at least, which bounds the memory. */
  int count() {
    int count = integer();
    checkArgument(count >= 0 && count <= in.remaining());
    return count;
  }

  byte[] bytes() {
    byte[] value = new byte[count()];
    in.get(value);
    return value;
  }

  String text() {
    return new String(bytes(), UTF_8);
  }

  List<Long> numbers() {
    List<Long> values = new ArrayList<>();
    for (int left = count(); left > 0; left--) {
      values.add(number());
    }
    return values;
  }

  List<Integer> integers() {
    List<Integer> values = new ArrayList<>();
    for (int left = count(); left > 0; left--) {
      values.add(integer());
    }
    return values;
  }

  Map<String, String> texts() {
    Map<String, String> values = new LinkedHashMap<>();
    for (int left = count(); left > 0; left--) {
      values.put(text(), text());
    }
    return values;
  }

  Fault fault() {
    return new Fault(Kind.valueOf(text()), integer(), text());
  }

  Member member() {
    return new Member(number(), text(), text(), text(), text());
  }
}
