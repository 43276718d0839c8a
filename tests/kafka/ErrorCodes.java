// Prints each error code that Kafka's Java client knows, its name, and whether it is retried.

import org.apache.kafka.common.errors.RetriableException;
import org.apache.kafka.common.protocol.Errors;

public class ErrorCodes {
    public static void main(String[] arguments) {
        for (Errors error : Errors.values()) {
            boolean isRetried = error.exception() instanceof RetriableException;
            System.out.println(error.code() + " " + error.name() + " " + isRetried);
        }
    }
}
