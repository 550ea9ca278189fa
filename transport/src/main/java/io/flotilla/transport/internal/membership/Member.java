package io.flotilla.transport.internal.membership;

import static com.google.common.base.Preconditions.checkArgument;

import java.util.Objects;
import java.util.stream.Stream;

/**
 * One life of one rank. A restarted worker is a new member.
 *
 * @param id random, with the rank in its low 16 bits
 * @param salt makes the keys of this member's links unlike any other's
 */
public record Member(long id, String host, String controlAddress, String dataAddress, String salt) {
  /** Refuses a member that came off the wire with a field missing. */
  public Member {
    Stream.of(host, controlAddress, dataAddress, salt).forEach(Objects::requireNonNull);
    checkArgument(id > 0xFFFF);
  }

  /** Makes an id for a rank from random bits. */
  public static long newId(int rank, long randomBits) {
    return ((randomBits | 1) << 16 | rank) & Long.MAX_VALUE;
  }

  /** Returns the rank within an id. */
  public static int rankOf(long id) {
    return (int) (id & 0xFFFF);
  }

  /** Returns this member's rank. */
  public int rank() {
    return rankOf(id);
  }
}
