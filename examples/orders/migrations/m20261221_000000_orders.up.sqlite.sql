CREATE TABLE orders (
    id blob NOT NULL PRIMARY KEY,
    name varchar(200) NOT NULL UNIQUE,
    label varchar(200) NOT NULL,
    quantity decimal(15, 6) NOT NULL,
    version bigint NOT NULL
);
CREATE INDEX orders_by_label ON orders (label, id);

CREATE TABLE shipments (
    id blob NOT NULL PRIMARY KEY,
    order_id blob NOT NULL REFERENCES orders (id),
    quantity decimal(15, 6) NOT NULL
);
CREATE INDEX shipments_by_order ON shipments (order_id);
