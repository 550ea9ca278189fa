package io.flotilla.transport.internal.lanes;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import java.nio.ByteBuffer;

/**
 * The bytes before each message of a striped link, at the position of its buffer: the message's
 * number, how many lanes the next one may take, and when it was sent. They are sealed with the
 * rest.
 */
final class StripeHeader {
  static final int LENGTH = 16;

  private StripeHeader() {}

  static void write(ByteBuffer message, int number, int width, long sentNs) {
    int at = message.order(LITTLE_ENDIAN).position();
    message.putInt(at, number).putInt(at + 4, width).putLong(at + 8, sentNs);
  }

  static int number(ByteBuffer message) {
    return message.order(LITTLE_ENDIAN).getInt(message.position());
  }

  static int width(ByteBuffer message) {
    return message.order(LITTLE_ENDIAN).getInt(message.position() + 4);
  }

  static long sentNs(ByteBuffer message) {
    return message.order(LITTLE_ENDIAN).getLong(message.position() + 8);
  }

  static ByteBuffer skip(ByteBuffer message) {
    return message.position(message.position() + LENGTH);
  }
}
