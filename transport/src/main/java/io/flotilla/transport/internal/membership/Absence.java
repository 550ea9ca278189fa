package io.flotilla.transport.internal.membership;

/** Why a rank takes no part in a round. */
enum Absence {
  /** It waits at a barrier, and will train again after it. */
  AT_BARRIER,
  /** It has died, has left or has not come yet. */
  GONE
}
