package io.flotilla.transport.internal.membership;

import static com.google.common.base.Preconditions.checkArgument;

import org.jspecify.annotations.Nullable;

/**
 * One life of one rank. A restarted worker is a new member.
 *
 * @param id random, with the rank in its low 16 bits
 * @param host equal for the members of one host, whatever addresses they advertise
 * @param salt makes the keys of this member's links unlike any other's
 */
public record Member(long id, String host, String controlAddress, String dataAddress, String salt) {
  /** Refuses an id that has no random part. */
  public Member {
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

  /** Returns whether another member is on the same host. */
  public boolean sharesHostWith(Member other) {
    return host.equals(other.host);
  }

  /** The id is enough, and members are compared often. */
  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof Member member && member.id == id;
  }

  @Override
  public int hashCode() {
    return Long.hashCode(id);
  }
}
