package io.flotilla.transport.internal.control;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flotilla.transport.internal.membership.Fault;
import io.flotilla.transport.internal.membership.Member;
import java.io.ByteArrayOutputStream;
import java.util.Collection;
import java.util.Map;

/**
 * Writes the fields of a control message in turn. A number takes seven bits a byte, lowest first.
 */
final class FieldWriter {
  private final ByteArrayOutputStream out = new ByteArrayOutputStream(256);

  FieldWriter number(long value) {
    long rest = value;
    for (; (rest & ~0x7f) != 0; rest >>>= 7) {
      out.write((int) rest | 0x80);
    }
    out.write((int) rest);
    return this;
  }

  FieldWriter flag(boolean value) {
    return number(value ? 1 : 0);
  }

  FieldWriter bytes(byte[] value) {
    number(value.length);
    out.writeBytes(value);
    return this;
  }

  FieldWriter text(String value) {
    return bytes(value.getBytes(UTF_8));
  }

  FieldWriter numbers(Collection<? extends Number> values) {
    number(values.size());
    for (Number value : values) {
      number(value.longValue());
    }
    return this;
  }

  FieldWriter texts(Map<String, String> values) {
    number(values.size());
    for (Map.Entry<String, String> entry : values.entrySet()) {
      text(entry.getKey()).text(entry.getValue());
    }
    return this;
  }

  FieldWriter member(Member member) {
    return number(member.id())
        .text(member.host())
        .text(member.controlAddress())
        .text(member.dataAddress())
        .text(member.salt());
  }

  FieldWriter fault(Fault fault) {
    return text(fault.kind().name()).number(fault.rank()).text(fault.reason());
  }

  byte[] toBytes() {
    return out.toByteArray();
  }
}
