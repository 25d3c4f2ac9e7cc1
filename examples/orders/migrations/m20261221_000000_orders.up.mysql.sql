-- The default collation would take "a", "A" and "a " for one name. MariaDB and MySQL call the exact one
-- differently, and each reads only its own of the two comments.
CREATE TABLE orders (
    id binary(16) NOT NULL PRIMARY KEY,
    name varchar(200) NOT NULL UNIQUE,
    label varchar(200) NOT NULL,
    quantity decimal(15, 6) NOT NULL,
    version bigint NOT NULL,
    INDEX orders_by_label (label, id)
) CHARACTER SET utf8mb4 /*M! COLLATE utf8mb4_nopad_bin */ /*!80017 COLLATE utf8mb4_0900_bin */ ENGINE InnoDB;

CREATE TABLE shipments (
    id binary(16) NOT NULL PRIMARY KEY,
    order_id binary(16) NOT NULL,
    quantity decimal(15, 6) NOT NULL,
    INDEX shipments_by_order (order_id),
    FOREIGN KEY (order_id) REFERENCES orders (id)
) ENGINE InnoDB;
