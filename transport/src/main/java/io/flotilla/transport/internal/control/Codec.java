package io.flotilla.transport.internal.control;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.flotilla.transport.internal.seal.JobKeys;
import io.flotilla.transport.internal.seal.Seal;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/**
 * Turns the bytes of one control connection into messages, and back.
 *
 * <p>Each side opens with a greeting that holds a fresh challenge. All that follows is sealed under
 * keys made from the secret and both challenges, so a first message that opens is the response.
 */
final class Codec {
  /** The version of everything that workers send each other. */
  static final int PROTOCOL = 5;

  private static final int MAGIC = 0x464c4f54; // "FLOT"
  private static final int CHALLENGE = 32;
  private static final int GREETING = 2 * Integer.BYTES + CHALLENGE;
  private static final int MAX_FIRST_MESSAGE = 8 << 10;
  private static final int MAX_MESSAGE = 16 << 20;

  /** The other side is no worker of this job, and trying again will not change that. */
  static final class Stranger extends IOException {
    private static final long serialVersionUID = 1;

    Stranger(String why) {
      super(why);
    }
  }

  private final JobKeys keys;
  private final String challenge = JobKeys.salt();
  private ByteBuffer received = ByteBuffer.allocate(512);
  private @Nullable Seal sending;
  private @Nullable Seal receiving;
  private boolean proven;

  Codec(JobKeys keys) {
    this.keys = keys;
  }

  ByteBuffer greeting() {
    return ByteBuffer.allocate(GREETING)
        .putInt(MAGIC)
        .putInt(PROTOCOL)
        .put(challenge.getBytes(UTF_8))
        .flip();
  }

  /** Returns the buffer to read into. It grows only as bytes really arrive. */
  ByteBuffer room() {
    if (!received.hasRemaining()) {
      received = ByteBuffer.allocate(2 * received.capacity()).put(received.flip());
    }
    return received;
  }

  /** Reads the other side's greeting, and returns true the one time that it is complete. */
  boolean takeGreeting() throws IOException {
    if (sending != null || received.position() < Integer.BYTES) {
      return false;
    }
    if (received.getInt(0) != MAGIC) {
      throw new Stranger("it is not a Flotilla worker");
    }
    if (received.position() < GREETING) {
      return false;
    }
    if (received.getInt(4) != PROTOCOL) {
      throw new Stranger(
          "it speaks protocol version %d, not %d: run one version of Flotilla everywhere"
              .formatted(received.getInt(4), PROTOCOL));
    }
    String theirs = new String(received.array(), 8, CHALLENGE, UTF_8);
    if (theirs.equals(challenge)) {
      throw new IOException("it echoed our own greeting");
    }
    sending = new Seal(keys.derive("control", challenge, theirs));
    receiving = new Seal(keys.derive("control", theirs, challenge));
    received.flip().position(GREETING).compact();
    return true;
  }

  /** Returns the next whole message, if there is one. */
  @Nullable Message next() throws IOException {
    if (receiving == null || received.position() < Integer.BYTES) {
      return null;
    }
    int length = received.getInt(0);
    if (length < Seal.OVERHEAD || length > (proven ? MAX_MESSAGE : MAX_FIRST_MESSAGE)) {
      throw new IOException("it sent a message of impossible length " + length);
    }
    if (received.position() < Integer.BYTES + length) {
      return null;
    }
    byte[] bytes = new byte[length];
    received.flip().position(Integer.BYTES).get(bytes).compact();
    int plain;
    try {
      plain = receiving.open(bytes, 0, length, bytes);
    } catch (IOException e) {
      throw proven ? e : new Stranger("its FLOTILLA_SECRET differs from this worker's");
    }
    proven = true;
    return Message.decode(bytes, plain);
  }

  ByteBuffer frame(byte[] message) {
    byte[] sealed = new byte[message.length + Seal.OVERHEAD];
    requireNonNull(sending).seal(message, message.length, sealed, 0);
    return ByteBuffer.allocate(Integer.BYTES + sealed.length)
        .putInt(sealed.length)
        .put(sealed)
        .flip();
  }
}
