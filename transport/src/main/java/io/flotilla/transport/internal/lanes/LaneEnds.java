package io.flotilla.transport.internal.lanes;

import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;

/** Opens this worker's ends of the links that make up one striped link. */
interface LaneEnds {
  /** The lane that carries the receiver's requests, against the direction of the data. */
  int REQUEST_LANE = 1;

  Outbox openOutbox(int lane) throws IOException;

  Inbox openInbox(int lane) throws IOException;

  /** Hands an end that works to its lane's thread, if it has one, and returns what to use. */
  Outbox adopt(int lane, Outbox outbox);

  /** Does the same for a receiving end. */
  Inbox adopt(int lane, Inbox inbox);
}
