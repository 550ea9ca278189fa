/** Records rounds and changes of the group, for totals, the logs, JMX and the flight recorder. */
@NullMarked
package io.flotilla.internal.observe;

import org.jspecify.annotations.NullMarked;
